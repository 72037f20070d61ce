"""The model file: float weights, feature settings, and the signal that recalibration needs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from myoloop_edge.data.gestures import check_gestures, find_rest
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.labels import find_gesture
from myoloop_edge.inference.parts.wearer import moment_settings
from myoloop_edge.inference.summary import summarise_network
from myoloop_edge.util.archive import Archive, read_archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.fields import Fields
from myoloop_edge.util.files import PathLike
from myoloop_export.network import FloatNetwork
from myoloop_host.model.placement import Anchor, Placement
from myoloop_host.model.stored_signal import StoredSignal

FORMAT_VERSION = 2
HISTORY_LENGTH = 50
_NAMED_PAIRS = 15  # All those of six gestures.
ANCHORS = 4
_MOMENT_LIMIT = 64  # Moments are logarithms and correlations, far under this.


@dataclass(frozen=True, eq=False)
class Model:
    """A float model, as from `train`. Only `load`, `save` and `gestures` are public.

    Attributes:
        gestures: The gestures' names, in the order of the network's outputs.
        settings: The armband, the filter and the features.
        architecture: The network's name.
        network: Its weights, and the standardisation of its inputs.
        calibration: The signal with true labels.
        wearings: Pseudo-labelled signal of the latest recalibrations, oldest first.
        history: The training and the latest recalibrations, oldest first.
        anchors: What the latest accepted recalibrations by the default method found, oldest first.
        earlier: The calibrations that `retrain` replaced, oldest first.
        ignored: The moments of the windows of ordinary activity that it was told to ignore.
        wake: The gesture without which nothing is a command, if it has one.
        version: Of its file. A model of version 1 exports a bundle of version 1, with no gate,
            until it is recalibrated or retrained.
    """

    gestures: tuple[str, ...]
    settings: FeatureSettings
    architecture: str
    network: FloatNetwork
    calibration: StoredSignal
    wearings: tuple[StoredSignal, ...] = ()
    history: tuple[dict[str, Any], ...] = ()
    anchors: tuple[Anchor, ...] = ()
    earlier: tuple[StoredSignal, ...] = ()
    ignored: Array | None = None
    wake: str | None = None
    version: int = FORMAT_VERSION

    @property
    def ignored_seconds(self) -> float:
        """How much ordinary activity the model keeps."""
        return 0.0 if self.ignored is None else len(self.ignored) * self.settings.hop_ms / 1000

    def noting(self, entry: dict[str, Any]) -> "Model":
        """This model, with `entry` as one more step in its history."""
        latest = (*self.history[1:], entry)[1 - HISTORY_LENGTH :]
        return replace(self, history=(*self.history[:1], *latest))

    def confusion(self) -> str | None:
        """In words, the gestures that the latest calibration does not tell apart, if any."""
        calibrations = [step for step in self.history if step.get("step") in ("train", "retrain")]
        return describe_confusion(calibrations[-1].get("confused")) if calibrations else None

    def about(self) -> dict[str, Any]:
        """What a bundle and `inspect` say of where the model came from."""
        warning = {"warning": confusion} if (confusion := self.confusion()) else {}
        return {"network": self.architecture, "history": list(self.history), **warning}

    def save(self, path: PathLike) -> None:
        """Write the model to `path`. An older file is replaced only once the new one is whole.

        Raises:
            InputError: The file cannot be written.
        """
        archive = Archive(
            {
                "gestures": self.gestures,
                "wearings": len(self.wearings),
                "earlier": len(self.earlier),
                **self.about(),
            }
        )
        self.settings.store(archive)
        self.network.store(archive)
        for index, signal in enumerate((self.calibration, *self.wearings, *self.earlier)):
            archive.put(f"replay/{index}/emg", signal.emg)
            archive.put(f"replay/{index}/labels", signal.labels.astype(np.int8))
        archive.manifest["anchors"] = [
            _stored_placement(anchor.placement) for anchor in self.anchors
        ]
        for index, anchor in enumerate(self.anchors):
            archive.put(f"anchors/{index}/means", anchor.means.astype(np.float32))
        if self.ignored is not None:
            archive.manifest["ignored"] = True
            archive.put("ignored/moments", self.ignored)
        if self.wake is not None:
            archive.manifest["wake"] = self.wake
        archive.write(path, "model", self.version)

    @staticmethod
    def load(path: PathLike) -> "Model":
        """Read the model at `path`, once its checksums pass.

        Raises:
            InputError: The file is missing, damaged, altered, too new or not a model.
        """
        with read_archive(path, "model", FORMAT_VERSION) as archive:
            fields = archive.fields
            gestures = check_gestures(fields.values("gestures", str))
            settings, network = FeatureSettings.restore(archive), FloatNetwork.restore(archive)
            signals = []
            wearings, earlier = fields.value("wearings", int), fields.value("earlier", int, 0)
            if min(wearings, earlier) < 0:
                raise InputError("the manifest has a negative count of wearings")
            latest = 1 + wearings
            for index in range(latest + earlier):
                emg = archive.get(f"replay/{index}/emg", np.int16, None, settings.channels)
                windows = settings.count_windows(len(emg))
                signals.append(
                    StoredSignal(emg, archive.get(f"replay/{index}/labels", np.int8, windows))
                )
            shape = len(gestures), *feature_set(moment_settings(settings)).shape
            anchors = tuple(
                Anchor(
                    _restore_placement(entry, settings),
                    archive.get(f"anchors/{n}/means", np.float32, *shape),
                )
                for n, entry in enumerate(fields.sections("anchors", ()))
            )
            takes_features = network.input_shape == feature_set(settings).shape
            if not takes_features or network.layers[-1].weights.shape[:-1] != (len(gestures),):
                raise InputError("the network does not fit the model's features and gestures")
            return Model(
                gestures=gestures,
                settings=settings,
                architecture=fields.value("network", str),
                network=network,
                calibration=signals[0],
                wearings=tuple(signals[1:latest]),
                history=fields.values("history", dict),
                anchors=anchors,
                earlier=tuple(signals[latest:]),
                ignored=_restore_ignored(archive, settings),
                wake=find_wake(gestures, fields.value("wake", str, None)),
                version=fields.value("format_version", int),
            )


def complete_wearing(model: Model) -> StoredSignal | None:
    """The signal of the latest recalibration, if it shows every gesture."""
    for wearing in model.wearings[-1:]:
        if np.isin(range(len(model.gestures)), wearing.labels).all():
            return wearing
    return None


def find_wake(gestures: Sequence[str], name: str | None) -> str | None:
    """The gesture that `name` means, in any letter case, if it can be a wake gesture."""
    if name is None:
        return None
    if (index := find_gesture(name, gestures)) is None:
        raise InputError(
            f"the wake gesture {name[:40]!r} is not among the gestures: {', '.join(gestures)}"
        )
    rest = find_rest(gestures)
    if index == rest:
        raise InputError(f"the wake gesture must be a movement, and {name!r} is rest")
    if len(gestures) - (rest is not None) < 2:
        raise InputError(f"with {name!r} as the wake gesture, no gesture is left to be a command")
    return gestures[index]


def _stored_placement(placement: Placement) -> dict[str, Any]:
    """Version 1 has no `flipped`, so it is left out when empty."""
    return {key: value for key, value in asdict(placement).items() if value != ()}


def _restore_placement(entry: Fields, settings: FeatureSettings) -> Placement:
    flipped = entry.values("flipped", int, ())
    if not all(0 <= channel < settings.channels for channel in flipped):
        raise InputError("the manifest names a swapped channel that the model does not have")
    return entry.build(Placement, flipped=flipped)


def _restore_ignored(archive: Archive, settings: FeatureSettings) -> Array | None:
    if not archive.fields.value("ignored", bool, False):
        return None
    shape = feature_set(moment_settings(settings)).shape
    moments = archive.get("ignored/moments", np.float16, None, *shape)
    if not (len(moments) and np.all(np.abs(moments) < _MOMENT_LIMIT)):
        raise InputError("the ignored activity is empty or out of range")
    return moments


def describe_confusion(pairs: object) -> str | None:
    """`pairs` are a step's `confused`. A file's history is free JSON, so they may be anything."""
    named = []
    for pair in pairs if isinstance(pairs, list) else ():
        match pair:
            case {"gestures": [first, second], "accuracy": float(accuracy)}:
                named.append(f"{first!r} and {second!r} ({accuracy:.0%})")
    if not named:
        return None
    more = f", and {len(named) - _NAMED_PAIRS} more pairs" * (len(named) > _NAMED_PAIRS)
    return (
        "these gestures cannot be told apart (held-out accuracy, where guessing gets 50%): "
        f"{', '.join(named[:_NAMED_PAIRS])}{more}; check the labels and the electrodes, "
        "and record them again or leave one out"
    )


def summarise_model(path: PathLike) -> dict[str, Any]:
    """The facts that `inspect` shows."""
    model = Model.load(path)
    return {
        "gestures": list(model.gestures),
        **({} if model.wake is None else {"wake": model.wake}),
        "features": model.settings.describe(),
        **summarise_network(model.network.input_shape, model.network.layers),
        "replay_seconds": {
            "labelled": len(model.calibration.emg) / model.settings.rate_hz,
            "pseudo-labelled": sum(len(wearing.emg) for wearing in model.wearings)
            / model.settings.rate_hz,
            "ignored": model.ignored_seconds,
        },
        **model.about(),
    }
