"""What the calibration says about the gestures, and about how they may change."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh
from scipy.spatial.distance import pdist, squareform

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS, DESCRIPTORS
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.matchers import Descriptors, Matcher
from myoloop_host.model.covariances import shrink
from myoloop_host.model.placement import Geometry, Placement
from myoloop_host.training.linear import memberships

# The briefest hold, and a typical one, in windows.
_BRIEF_WINDOWS, _HOLD_WINDOWS = 6, 20
# Of the variance of brief means, what is left in a whole hold's mean.
_HOLD_SHARE = 0.5
# Drift is mostly along the directions that tell gestures apart, and partly along those in which a
# gesture scatters. Each channel's strength also drifts by itself, with the contact of its skin.
_DRIFT_FROM_SCATTER, _DRIFT_OF_STRENGTHS = 0.3, 0.45
# Of a gesture's drift, what it shares with the gestures near it; and the squared distance at which
# that fades, against the mean between gestures. A further part is shared by all.
_COHERENT_SHARE, _COHERENT_REACH, _COMMON_SHARE = 0.9, 0.4, 0.3
# Of the log gain of each channel, and of all together, beyond that drift.
_GAIN_STD = 0.1
# A few repetitions show only some of the ways to vary; the other electrodes suggest more.
_TURNED_SHARE, _MAX_TURNS = 0.3, 16
# A calibration has about as many holds as there are moments, so the covariances are moved towards
# their diagonals. The drift's is a mean over turns already, and needs little.
_SCATTER_SHRINKAGE, _DRIFT_SHRINKAGE, _MIN_VARIANCE = 0.25, 0.02, 1e-5
# Under 1, because a gesture's own scatter is measured on few holds.
_LOOSENESS_POWER = 0.3


@dataclass(frozen=True, eq=False)
class Space:
    """Coordinates in which a gesture's holds scatter alike in every direction, by 1."""

    into: Array
    """Moments x coordinates."""
    back: Array
    """Coordinates x moments."""
    between: Array
    """For each coordinate, about the variance between gestures."""
    drift: Array
    """For each coordinate, the variance of a gesture's change between wearings."""
    coherence: Array
    """Gestures x gestures: the covariance of their drifts, in units of `drift`."""
    gains: Array
    """What one standard deviation of each channel's gain, and of all, adds to the coordinates."""
    looseness: Array
    """For each gesture, how much more than the typical one it scatters."""


class Reference:
    """The calibration's labelled windows, as moments."""

    def __init__(self, geometry: Geometry, values: Array, labels: Array, gestures: int) -> None:
        self._geometry = geometry
        values, self.labels = values[labels != UNLABELLED], labels[labels != UNLABELLED]
        self.weights = memberships(self.labels, gestures)
        self.means = self.weights.T @ values
        self.residuals = values - self.means[self.labels]
        brief = sliding_window_view(self.residuals, _BRIEF_WINDOWS, axis=0).mean(axis=-1)
        shares = self.weights.sum(axis=1)[: len(brief)] / gestures
        centred = self.means - self.means.mean(axis=0)
        self._scatter = self._with_turns((brief.T * shares) @ brief)
        self._between = self._with_turns(centred.T @ centred / gestures)

    def space(self, matcher: Matcher) -> Space:
        view = np.kron(np.eye(DESCRIPTORS)[:, self._descriptors(matcher)], self._geometry.patches())
        scatter = shrink(_HOLD_SHARE * self._scatter, _SCATTER_SHRINKAGE, _MIN_VARIANCE)
        spread = self._between + _DRIFT_FROM_SCATTER * self._scatter
        spread = shrink(spread, _DRIFT_SHRINKAGE, _MIN_VARIANCE)
        strengths = np.diag_indices(self._geometry.channels)
        spread[strengths] += _DRIFT_OF_STRENGTHS * self._scatter[strengths]
        between, directions = eigh(view.T @ spread @ view, view.T @ scatter @ view)
        into = view @ directions
        gains = _GAIN_STD * self._geometry.patches().T @ into[: self._geometry.channels]
        return Space(
            into=into,
            back=(scatter @ into).T,
            between=between,
            drift=matcher.drift * between,
            coherence=_coherence(self.means @ into),
            gains=np.vstack([gains, gains.sum(axis=0)]),
            looseness=self._looseness(into),
        )

    def _descriptors(self, matcher: Matcher) -> Array:
        """A mask. A grid's electrodes share a reference, whose noise rules all but strength."""
        index = np.arange(DESCRIPTORS)
        unpaired = index < CHANNEL_DESCRIPTORS
        of_differences = index % 2 == 0
        masks: dict[Descriptors, Array] = {
            Descriptors.ALL: index >= 0,
            Descriptors.ROBUST: unpaired | of_differences,
            Descriptors.UNPAIRED: unpaired,
        }
        strength: Array = index == 0
        return strength if self._geometry.is_grid else masks[matcher.descriptors]

    def _looseness(self, into: Array) -> Array:
        """Rest takes many postures. Without this, they would be handed out to unused gestures."""
        points, scatters = self.residuals @ into, []
        for gesture in range(len(self.means)):
            own = points[self.labels == gesture]
            holds = np.array_split(own, max(2, len(own) // _HOLD_WINDOWS))
            scatters.append(np.mean([hold.mean(axis=0) ** 2 for hold in holds]) + 1e-9)
        looseness: Array = np.maximum(scatters / np.median(scatters), 1) ** _LOOSENESS_POWER
        return looseness

    def _with_turns(self, covariance: Array) -> Array:
        """Blend in the mean over all turns: what varies at one electrode may vary at another."""
        rolls = self._geometry.rolls()[:: ceil(self._geometry.length / _MAX_TURNS)]
        orders = [self._geometry.moment_order(Placement(roll)) for roll in rolls]
        turned = sum(covariance[np.ix_(order, order)] for order in orders) / len(orders)
        blend: Array = covariance + _TURNED_SHARE * (turned - covariance)
        return blend


def _coherence(means: Array) -> Array:
    apart = pdist(means, "sqeuclidean")
    near = np.exp(-squareform(apart) / (_COHERENT_REACH * apart.mean() + 1e-9))
    own = (1 - _COHERENT_SHARE) * np.eye(len(means))
    coherence: Array = _COMMON_SHARE + _COHERENT_SHARE * near + own
    return coherence
