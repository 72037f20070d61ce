"""Names an envelope's holds: which gesture each is, and how probable that is.

A few channels with no waveform leave several readings open, so this keeps all the probable ones.
They are weighed by one Gaussian model, in strengths:

    today's gesture = the reference's, as its channels now lie + gains + drift
    a hold          = today's gesture + scatter

The gains are common to all gestures. Part of the drift is alike for gestures that are alike, as
when an electrode comes to pick up more of a neighbouring muscle. Gains and drift are integrated
out, so a reading is a placement, a size of drift, and a gesture for each hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln, softmax

from myoloop_edge.util.arrays import Array

# Of the drift's variance, for each unit of two gestures' likeness: the mean over the channels of
# the product of their distances from the mean gesture.
_ALIKE_DRIFT = 1.2
# Of the drift's variance: what is left of a channel's gain once its RMS has been matched.
_SHARED_GAINS = 0.3
_SHRINKAGE = 0.1  # Of the wander, towards the same in every direction.
# Dirichlet concentrations of the gestures' use: a few of them, or all about equally often.
_USAGES = np.array([0.2, 5.0])
# The search's bounds. More of any changes next to nothing.
_CLUSTERINGS, _SHAKES, _STARTS_EACH, _PASSES, _READINGS = 12, 2, 100, 3, 200
# Of the Gumbel noise on squared distances that shakes a start into its close rivals.
_SHAKE = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """One way in which today's gestures may follow from a reference's."""

    means: Array
    """Gestures x channels, as the channels would lie."""
    drift: float
    """The standard deviation of a strength's drift."""
    log_prior: float


@dataclass(frozen=True, eq=False)
class Readings:
    """The probable readings, the most probable first."""

    probabilities: Array
    candidates: Array
    """Each reading's, by index."""
    names: Array
    """Readings x holds: the gesture."""
    means: Array
    """Readings x gestures x channels: where each puts today's gestures."""
    weights: Array
    """Of the holds."""

    @property
    def certainty(self) -> float:
        """The mean probability of a hold's most probable name."""
        return float(np.average(self.votes.max(axis=1), weights=self.weights))

    @property
    def votes(self) -> Array:
        """Holds x gestures: the probability that the hold is the gesture."""
        is_named = self.names[..., None] == np.arange(self.means.shape[1])
        votes: Array = np.tensordot(self.probabilities, is_named, axes=1)
        return votes


def name_holds(
    holds: Array,
    weights: Array,
    candidates: Sequence[Candidate],
    scatter: float,
    wander: Array,
    random: np.random.Generator,
) -> Readings:
    """From two or more holds x channels, and each hold's weight, which is 1 for a whole one.

    `scatter` is a standard deviation in a typical direction. `wander` is the covariance within a
    hold: holds scatter, and gestures drift, most in the directions in which a hold wanders, which
    is above all that of effort.
    """
    variances, basis = np.linalg.eigh(wander)
    relative = (1 - _SHRINKAGE) * variances / max(np.median(variances), 1e-6) + _SHRINKAGE
    stretches = np.sqrt(relative)
    expected = np.array([candidate.means for candidate in candidates]) @ basis
    centred = expected - expected.mean(axis=1, keepdims=True)
    likeness = centred @ centred.swapaxes(1, 2) / len(basis)
    own_drift = np.eye(expected.shape[1])
    drifts = np.array([candidate.drift for candidate in candidates])[:, None, None]
    covariances = drifts**2 * (_SHARED_GAINS + own_drift + _ALIKE_DRIFT * likeness)
    # Drift follows the wander only half as far, as a change of gain has no favourite direction.
    model = _Gaussians(
        holds @ basis, weights, expected, covariances, scatter * stretches, stretches
    )

    log_priors = np.array([candidate.log_prior for candidate in candidates])
    found = _starts(model, random)
    for _ in range(_PASSES):
        _, means = model.weigh(found[:, 0], found[:, 1:])
        found = np.unique(np.column_stack([found[:, 0], model.nearest(means)]), axis=0)
    chosen, names = found[:, 0], found[:, 1:]
    log_likelihoods, means = model.weigh(chosen, names)
    scores = log_likelihoods + log_priors[chosen]
    best = np.argsort(-scores, kind="stable")[:_READINGS]
    return Readings(
        softmax(scores[best]), chosen[best], names[best], means[best] @ basis.T, weights
    )


@dataclass(frozen=True, eq=False)
class _Gaussians:
    """The module's model, in coordinates that are independent."""

    holds: Array
    weights: Array
    expected: Array
    """Candidates x gestures x coordinates."""
    covariances: Array
    """Candidates x gestures x gestures: of gains and drift together."""
    scatters: Array
    """For each coordinate."""
    drift_shares: Array
    """For each coordinate, the factor on `covariances`."""

    def weigh(self, chosen: Array, names: Array) -> tuple[Array, Array]:
        """Each reading's log likelihood, less a constant, and its posterior gesture means.

        A reading is a candidate's index in `chosen`, and a row of `names`.
        """
        means, covariances = self.expected[chosen], self.covariances[chosen]
        gestures = means.shape[1]
        members = (names[:, None, :] == np.arange(gestures)[:, None]) * self.weights
        counts = members.sum(axis=2)
        # Scaled by the root of its count, a gesture's mean hold has the scatter of a single one.
        roots = np.sqrt(counts)[..., None]
        scaled_means = members @ self.holds / np.maximum(roots, 1e-9)
        residuals = scaled_means - roots * means
        # The more of the holds' squares their gestures' means take up, the less scatter is left.
        scores = 0.5 * np.square(scaled_means / self.scatters).sum(axis=(1, 2))
        # One eigendecomposition serves every coordinate, as they differ only in their scales.
        variances, axes = np.linalg.eigh(roots * covariances * roots.swapaxes(1, 2))
        totals = variances[..., None] * self.drift_shares + self.scatters**2
        turned = axes.swapaxes(1, 2) @ residuals
        scores -= 0.5 * (turned**2 / totals + np.log(totals)).sum(axis=(1, 2))
        means += covariances @ (roots * (axes @ (turned / totals))) * self.drift_shares
        return scores + _log_usage(counts), means

    def nearest(self, means: Array) -> Array:
        """Readings x holds: the nearest of each reading's gesture means."""
        scaled = means / self.scatters
        closeness = scaled @ (self.holds / self.scatters).T
        names: Array = (closeness - 0.5 * np.square(scaled).sum(axis=2, keepdims=True)).argmax(1)
        return names


def _log_usage(counts: Array) -> Array:
    """The Dirichlet-multinomial log probability of each row of readings x gestures."""
    gestures, total = counts.shape[1], counts.sum(axis=1, keepdims=True)
    each = (gammaln(counts[..., None] + _USAGES) - gammaln(_USAGES)).sum(axis=1)
    normaliser = gammaln(gestures * _USAGES + total) - gammaln(gestures * _USAGES)
    either: Array = np.logaddexp.reduce(each - normaliser, axis=1)
    return either


def _starts(model: _Gaussians, random: np.random.Generator) -> Array:
    """Rows of a candidate's index and a gesture for each hold, from which to refine.

    The holds are clustered into one group, two, and so on, since any number of the gestures may
    have been used. Each group takes a gesture of its own, as far as there are enough.
    """
    gestures = model.expected.shape[1]
    sizes = np.linspace(1, min(len(model.holds), gestures + 1), _CLUSTERINGS).round().astype(int)
    tree = linkage(model.holds / model.scatters, "ward")
    starts = []
    for size in np.unique(sizes):
        groups = cut_tree(tree, size)[:, 0]
        centres = np.array([model.holds[groups == n].mean(axis=0) for n in np.unique(groups)])
        costs: dict[tuple[int, ...], float] = {}
        for index, expected in enumerate(model.expected):
            # The more of the gestures are there, the better their mean tells the gains.
            gains = (centres.mean(axis=0) - expected.mean(axis=0)) * size / (gestures + 1)
            for shift in (0, gains):
                distances = np.square(centres[:, None] - shift - expected).sum(axis=2)
                for shake in (0, *(_SHAKE * random.gumbel(size=(_SHAKES, *distances.shape)))):
                    names = distances.argmin(axis=1)
                    rows, columns = linear_sum_assignment(distances + shake)
                    names[rows] = columns
                    costs[index, *names.tolist()] = distances[np.arange(len(names)), names].sum()
        for index, *group_names in sorted(costs, key=costs.__getitem__)[:_STARTS_EACH]:
            starts.append([index, *np.array(group_names)[groups]])
    return np.unique(starts, axis=0)
