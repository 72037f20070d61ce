"""Goes on through a faulty electrode, with what the other channels say it would have measured.

The moments that a missing channel enters are replaced by their expected values given the rest,
under one factor model of all gestures together. For a linear network that is nearly the same as
training it without the channel. Any other features are then predicted from the moments.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from myoloop_edge.dsp.filtering import SIGNAL_LIMIT_Q6
from myoloop_edge.dsp.fixed import ONE_Q20, exp2
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.parts.base import Batch, Part, Stage
from myoloop_edge.inference.parts.factors import Factors
from myoloop_edge.inference.parts.wearer import FEATURE_LIMIT_Q16, Wearer
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle

SLOPE_BITS = 12

_LOG2_E_Q12 = 5909
_MAX_GAIN_OCTAVES = 8


@dataclass(frozen=True, eq=False)
class Predicted:
    """Values that can be predicted when a channel that enters them is missing."""

    channels: Array
    """uint8, values x 2: the one or two channels that enter each, the lower first. The other way
    round, they say that more do, and the value is lost with any channel."""
    centres_q16: Array
    """int32: each value's mean over all gestures."""

    def __post_init__(self) -> None:
        if np.abs(self.centres_q16.astype(np.int64)).max(initial=0) > FEATURE_LIMIT_Q16:
            raise InputError("the stand-in for a faulty channel is out of range")

    def lost(self, missing: Array) -> Array:
        """From windows x channels to windows x values."""
        of_many = self.channels[:, 0] > self.channels[:, 1]
        any_missing = missing.any(axis=1, keepdims=True)
        lost: Array = missing[:, self.channels].any(axis=2) | (of_many & any_missing)
        return lost

    def store(self, archive: Archive, folder: str) -> None:
        archive.put(f"{folder}/channels", self.channels)
        archive.put(f"{folder}/centres_q16", self.centres_q16)

    @staticmethod
    def restore(archive: Archive, folder: str, values: int, channels: int) -> "Predicted":
        pairs = archive.get(f"{folder}/channels", np.uint8, values, 2)
        if pairs.max(initial=0) >= channels:
            raise InputError(f"{folder}/channels.npy names a channel that the armband lacks")
        return Predicted(pairs, archive.get(f"{folder}/centres_q16", np.int32, values))


@dataclass(frozen=True, eq=False)
class StandIn(Part):
    NAME, TAG = "stand_in", 3

    most_out: int
    """With more channels out than this there is no decision."""
    dead: Array
    """uint8, for each channel: 1 if the model knows it as dead. It is always missing, never out."""
    factors: Factors
    moments: Predicted
    features: Predicted
    """Empty unless `predicts_features`."""
    slopes_q12: Array
    """int16, `features` x directions: how each feature changes with each score."""

    def __post_init__(self) -> None:
        if self.dead.max() > 1 or not 0 <= self.most_out < len(self.dead) - self.dead.sum():
            raise InputError("the stand-in for a faulty channel leaves no channel")

    def admit(self, batch: Batch, channel_levels_q6: Array) -> None:
        """Before any stage: which windows go on, and their level as if no channel were out."""
        out, dead = batch.faults != 0, self.dead.astype(bool)
        batch.missing, batch.stopped = out | dead, out.sum(axis=1) > self.most_out
        sound = np.maximum(np.count_nonzero(~batch.missing, axis=1), 1)
        gain_q8 = (np.count_nonzero(~dead) << 8) // sound
        batch.level_q6 = (channel_levels_q6 * ~batch.missing).sum(axis=1) * gain_q8 >> 8

    def store(self, archive: Archive) -> dict[str, object]:
        archive.put("stand_in/dead", self.dead)
        archive.put("stand_in/slopes_q12", self.slopes_q12)
        self.factors.store(archive, "stand_in")
        self.moments.store(archive, "stand_in/moments")
        self.features.store(archive, "stand_in/features")
        return {"most_out": self.most_out}

    @classmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        moments, channels = bundle.need(Wearer).means_q16.shape[1], bundle.settings.channels
        features = len(bundle.scaling.offset_q16) * predicts_features(bundle.settings)
        factors = Factors.restore(archive, "stand_in", moments)
        return cls(
            cls.entry(archive).value("most_out", int),
            archive.get("stand_in/dead", np.uint8, channels),
            factors,
            Predicted.restore(archive, "stand_in/moments", moments, channels),
            Predicted.restore(archive, "stand_in/features", features, channels),
            archive.get("stand_in/slopes_q12", np.int16, features, len(factors.directions_q14)),
        )

    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        arrays = [np.array([self.most_out, len(self.slopes_q12)], dtype=np.uint32), self.dead]
        arrays += self.factors.image_arrays()
        for values in (self.moments, self.features):
            arrays += [values.channels, values.centres_q16]
        return [*arrays, self.slopes_q12]

    def start(self, bundle: "Bundle") -> Stage:
        return _StandInStage(self, is_raw=bundle.settings.name == "raw")


def predicts_features(settings: FeatureSettings) -> bool:
    """The others are the moments, are made of them, or are raw signal, which none can predict."""
    return settings.name in ("tsd", "spectrogram")


class _StandInStage(Stage):
    def __init__(self, part: StandIn, is_raw: bool) -> None:
        self._part, self._is_raw = part, is_raw

    def before_network(self, batch: Batch) -> None:
        # The tracker may have moved the dead electrode; the network lacks the one it knew as well.
        batch.missing |= self._part.dead.astype(bool)
        rows = np.flatnonzero(batch.missing.any(axis=1) & ~batch.stopped)
        if not len(rows):
            return
        missing = batch.missing[rows]
        batch.lost = self._part.moments.lost(batch.missing)
        moments_q16, scores_q8 = self._fill_moments(batch.moments_q16[rows], batch.lost[rows])
        batch.moments_q16[rows] = moments_q16
        if len(self._part.slopes_q12):
            batch.features_q16[rows] = self._fill_features(
                batch.features_q16[rows], missing, scores_q8
            )
        if self._is_raw:
            for row in rows:
                _borrow_signal(batch.features_q16[row], batch.moments_q16[row], batch.missing[row])

    def _fill_moments(self, moments_q16: Array, lost: Array) -> tuple[Array, Array]:
        """The moments with the lost ones filled in, and their scores."""
        factors, centres_q16 = self._part.factors, self._part.moments.centres_q16
        differences_q16 = moments_q16.astype(np.int64) - centres_q16
        deviations_q8 = factors.completed_q8(factors.deviations_q8(differences_q16), lost)
        guesses_q16 = _as_features(centres_q16 + deviations_q8 * factors.spreads_q8)
        return np.where(lost, guesses_q16, moments_q16), factors.scores_q8(deviations_q8)

    def _fill_features(self, features_q16: Array, missing: Array, scores_q8: Array) -> Array:
        features = self._part.features
        changes_q16 = scores_q8 @ self._part.slopes_q12.T >> (SLOPE_BITS - 8)
        guesses_q16 = _as_features(features.centres_q16 + changes_q16)
        return np.where(features.lost(missing), guesses_q16, features_q16)


def _as_features(values_q16: Array) -> Array:
    clipped: Array = np.clip(values_q16, 1 - FEATURE_LIMIT_Q16, FEATURE_LIMIT_Q16 - 1)
    return clipped


def _borrow_signal(features_q6: Array, moments_q16: Array, missing: Array) -> None:
    """Give each missing channel the next sound one's samples, at its own predicted strength.

    They are reversed in time, so that the two do not correlate as no real pair would.
    """
    signal_q6, sound = features_q6.reshape(len(missing), -1), np.flatnonzero(~missing)
    for channel in np.flatnonzero(missing) if len(sound) else ():
        donor = sound[sound.searchsorted(channel) % len(sound)]
        octaves_q20 = (int(moments_q16[channel]) - int(moments_q16[donor])) * _LOG2_E_Q12 >> 8
        span_q20 = _MAX_GAIN_OCTAVES * ONE_Q20
        gain_q8 = exp2(np.clip(np.array([octaves_q20]), -span_q20, span_q20) + 8 * ONE_Q20)
        borrowed_q6 = signal_q6[donor, ::-1] * gain_q8 >> 8
        signal_q6[channel] = np.clip(borrowed_q6, -SIGNAL_LIMIT_Q6, SIGNAL_LIMIT_Q6)
