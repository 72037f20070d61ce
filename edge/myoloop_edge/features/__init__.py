"""The feature sets, by name. This integer numpy is their specification."""

from collections.abc import Callable

from myoloop_edge.errors import InputError
from myoloop_edge.features.base import FeatureSet
from myoloop_edge.features.moments import Moments
from myoloop_edge.features.raw import Raw
from myoloop_edge.features.spectrogram import Spectrogram
from myoloop_edge.features.tsd import Tsd
from myoloop_edge.settings import FeatureSettings

FEATURE_SETS: dict[str, Callable[[FeatureSettings], FeatureSet]] = {
    "moments": Moments,
    "tsd": Tsd,
    "spectrogram": Spectrogram,
    "raw": Raw,
}


def feature_set(settings: FeatureSettings) -> FeatureSet:
    if settings.name not in FEATURE_SETS:
        raise InputError(
            f"unknown features {settings.name!r}; this Myoloop has {', '.join(FEATURE_SETS)}"
        )
    return FEATURE_SETS[settings.name](settings)
