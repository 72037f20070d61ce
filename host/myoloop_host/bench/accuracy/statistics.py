"""The tests that Demšar (2006) recommends for comparing methods on the same tasks."""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.arrays import Array


@dataclass(frozen=True)
class Standing:
    """One method. The last three compare it with the first, and are None where undefined."""

    mean: float
    deviation: float | None
    rank: float
    """Friedman's mean rank; 1 is the best."""
    holm_p: float | None
    wilcoxon_p: float | None
    cohens_dz: float | None


def compare(scores: Array) -> tuple[list[Standing], float | None]:
    """From tasks x methods to each method's standing, and the p of Friedman's test."""
    from scipy import stats

    tasks, methods = scores.shape
    ranks = stats.rankdata(-scores, axis=1)
    means = ranks.mean(axis=0)
    z = (means[1:] - means[0]) / np.sqrt(methods * (methods + 1) / (6 * tasks))
    holm_p = [None, *holm(2 * stats.norm.sf(np.abs(z))).tolist()]
    standings = []
    for own, rank, p in zip(scores.T, means, holm_p, strict=True):
        gains = (own - scores[:, 0]).round(9)
        standings.append(
            Standing(
                float(own.mean()),
                float(own.std(ddof=1)) if tasks > 1 else None,
                float(rank),
                p if tasks > 1 else None,
                float(stats.wilcoxon(gains[gains != 0]).pvalue)
                if tasks > 1 and gains.any()
                else None,
                float(gains.mean() / gains.std(ddof=1)) if np.ptp(gains) else None,
            )
        )
    # Dividing by the ranks' own spread corrects for ties.
    middle = (methods + 1) / 2
    spread = np.square(ranks - middle).sum()
    if tasks < 2 or not spread:
        return standings, None
    statistic = (methods - 1) * tasks**2 * np.square(means - middle).sum() / spread
    return standings, float(stats.chi2.sf(statistic, methods - 1))


def holm(p: Array) -> Array:
    """Holm's step-down adjustment."""
    order = p.argsort()
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted
