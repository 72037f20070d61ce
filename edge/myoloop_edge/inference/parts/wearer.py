"""The description of the wearer: each gesture's mean and spread, in moments.

The gate and the tracker judge windows by it, whatever features the network takes. Where those
are not the moments, this part computes the moments beside them.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.parts.base import Batch, Part, Stage
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle

FEATURE_LIMIT_Q16 = 1 << 23

_SERVE_AS_MOMENTS = ("moments", "envelope")


def moment_settings(settings: FeatureSettings) -> FeatureSettings:
    """The settings whose features describe the wearer: `settings` itself, if its own do.

    Either way they are ordered by descriptor and then by channel, and the first descriptor is
    the channel's strength.
    """
    if settings.name in _SERVE_AS_MOMENTS:
        return replace(settings, brief=False) if settings.brief else settings
    return replace(settings, name="moments", table=np.zeros(0, dtype=np.int16))


@dataclass(frozen=True, eq=False)
class Wearer(Part):
    """How the gestures looked where the band was last found, which is how the network has them."""

    NAME, TAG = "wearer", 1

    means_q16: Array
    """int32, gestures x moments."""
    spreads_q16: Array
    """int32, gestures x moments: the standard deviation of single windows. At least 1."""

    def __post_init__(self) -> None:
        sizes = np.abs(np.append(self.means_q16, self.spreads_q16).astype(np.int64))
        if sizes.max() > FEATURE_LIMIT_Q16 or self.spreads_q16.min() < 1:
            raise InputError("the description of the wearer is out of range")

    def store(self, archive: Archive) -> dict[str, object]:
        archive.put("wearer/means_q16", self.means_q16)
        archive.put("wearer/spreads_q16", self.spreads_q16)
        return {}

    @classmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        shape = len(bundle.gestures), *feature_set(moment_settings(bundle.settings)).shape
        return cls(
            archive.get("wearer/means_q16", np.int32, *shape),
            archive.get("wearer/spreads_q16", np.int32, *shape),
        )

    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        settings = moment_settings(bundle.settings)
        beside = settings is not bundle.settings
        partner_steps: tuple[int, ...] = (0, 0)
        if beside and settings.name == "moments":
            partner_steps = feature_set(settings).parameters
        head = np.array([self.means_q16.shape[1], beside, *partner_steps], dtype=np.uint32)
        return [head, self.means_q16, self.spreads_q16]

    def start(self, bundle: "Bundle") -> Stage:
        return _MomentStage(bundle.settings)


class _MomentStage(Stage):
    def __init__(self, settings: FeatureSettings) -> None:
        described = moment_settings(settings)
        self._moments = None if described is settings else feature_set(described)

    def before_network(self, batch: Batch) -> None:
        if self._moments is None:
            batch.moments_q16 = batch.features_q16
        else:
            batch.moments_q16 = self._moments(batch.filtered_q6).astype(np.int32)
