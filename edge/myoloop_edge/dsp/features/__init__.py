"""The feature sets, by name. This integer numpy is their specification."""

from collections.abc import Callable

from myoloop_edge.dsp.features.base import FeatureSet
from myoloop_edge.dsp.features.contour import Contour
from myoloop_edge.dsp.features.envelope import Envelope
from myoloop_edge.dsp.features.moments import Moments
from myoloop_edge.dsp.features.raw import Raw
from myoloop_edge.dsp.features.spectrogram import Spectrogram
from myoloop_edge.dsp.features.tsd import Tsd
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.errors import InputError

FEATURE_SETS: dict[str, Callable[[FeatureSettings], FeatureSet]] = {
    "moments": Moments,
    "tsd": Tsd,
    "spectrogram": Spectrogram,
    "raw": Raw,
    "envelope": Envelope,
}


def feature_set(settings: FeatureSettings) -> FeatureSet:
    if settings.name not in FEATURE_SETS:
        raise InputError(
            f"unknown features {settings.name!r}; this Myoloop has {', '.join(FEATURE_SETS)}"
        )
    features = FEATURE_SETS[settings.name](settings)
    return Contour(settings) if settings.brief else features
