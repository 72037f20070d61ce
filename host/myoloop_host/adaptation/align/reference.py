"""What the calibration says about the gestures, and about how they may change."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.features.moments import DESCRIPTORS
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.matchers import Matcher
from myoloop_host.model.placement import CHANNEL_DESCRIPTORS, Geometry, Placement
from myoloop_host.training.linear import memberships, shrink

# The briefest hold, and a typical one, in windows.
_BRIEF_WINDOWS, _HOLD_WINDOWS = 6, 20
# Of the variance of brief means, what is left in a whole hold's mean.
_HOLD_SHARE = 0.5
# A gesture also drifts a little in directions that tell no two gestures apart.
_DRIFT_FROM_SCATTER = 0.05
# The variance of the change that gestures share, against that of a gesture's own.
_COMMON_SHARE = 0.6
# Of the log gain of each channel, and of all together: skin contact differs from day to day.
_GAIN_STD = 0.1
# A few repetitions show only some of the ways to vary; the other electrodes suggest more.
_TURNED_SHARE, _MAX_TURNS = 0.3, 16
# A calibration has about as many holds as there are moments, and far fewer gestures, so both
# covariances are moved towards their diagonals, and the drift's the more.
_SCATTER_SHRINKAGE, _DRIFT_SHRINKAGE, _MIN_VARIANCE = 0.12, 0.2, 1e-5
# Under 1, because a gesture's own scatter is measured on few holds.
_LOOSENESS_POWER = 0.3


@dataclass(frozen=True, eq=False)
class Space:
    """Coordinates in which a gesture's holds scatter alike in every direction, by 1."""

    into: Array
    """Moments x coordinates."""
    back: Array
    """Coordinates x moments."""
    drift: Array
    """For each coordinate, the variance of one gesture's own change between wearings."""
    common_precision: Array
    """The inverse covariance of the change that all gestures share."""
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
        drift = matcher.drift * self._between + _DRIFT_FROM_SCATTER * self._scatter
        drift = shrink(drift, _DRIFT_SHRINKAGE, _MIN_VARIANCE * _DRIFT_FROM_SCATTER)
        variances, directions = eigh(view.T @ drift @ view, view.T @ scatter @ view)
        into = view @ directions
        gains = _GAIN_STD * into[: self._geometry.channels]
        overall = gains.sum(axis=0)
        common = _COMMON_SHARE * np.diag(variances) + gains.T @ gains + np.outer(overall, overall)
        back = (scatter @ into).T
        return Space(into, back, variances, np.linalg.inv(common), self._looseness(into))

    def _descriptors(self, matcher: Matcher) -> Array:
        """A grid's electrodes share a reference, whose noise rules their correlations."""
        index = np.arange(DESCRIPTORS)
        if self._geometry.is_grid:
            return index < (CHANNEL_DESCRIPTORS if matcher.every_descriptor else 1)
        kept: Array = (index < CHANNEL_DESCRIPTORS) | (index % 2 == 0) | matcher.every_descriptor
        return kept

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
