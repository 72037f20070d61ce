"""The model file: float weights, feature settings, and the signal that recalibration needs."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from myoloop_edge.data.gestures import check_gestures
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.features.moments import DESCRIPTORS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.summary import summarise_network
from myoloop_edge.util.archive import Archive, read_archive
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike
from myoloop_export.network import FloatNetwork
from myoloop_host.model.placement import Anchor, Placement
from myoloop_host.model.stored_signal import StoredSignal

FORMAT_VERSION = 1
HISTORY_LENGTH = 50
ANCHORS = 4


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

    def noting(self, entry: dict[str, Any]) -> "Model":
        """This model, with `entry` as one more step in its history."""
        latest = (*self.history[1:], entry)[1 - HISTORY_LENGTH :]
        return replace(self, history=(*self.history[:1], *latest))

    def about(self) -> dict[str, Any]:
        """What a bundle and `inspect` say of where the model came from."""
        return {"network": self.architecture, "history": list(self.history)}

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
        for index, replay in enumerate((self.calibration, *self.wearings, *self.earlier)):
            archive.put(f"replay/{index}/emg", replay.emg)
            archive.put(f"replay/{index}/labels", replay.labels.astype(np.int8))
        archive.manifest["anchors"] = [asdict(anchor.placement) for anchor in self.anchors]
        for index, anchor in enumerate(self.anchors):
            archive.put(f"anchors/{index}/means", anchor.means.astype(np.float32))
        archive.write(path, "model", FORMAT_VERSION)

    @staticmethod
    def load(path: PathLike) -> "Model":
        """Read the model at `path`, once its checksums pass.

        Raises:
            InputError: The file is missing, damaged, altered, too new or not a model.
        """
        with read_archive(path, "model", FORMAT_VERSION) as archive:
            manifest = archive.manifest
            gestures = check_gestures(manifest["gestures"])
            settings, network = FeatureSettings.restore(archive), FloatNetwork.restore(archive)
            replays = []
            latest = 1 + manifest["wearings"]
            for index in range(latest + manifest.get("earlier", 0)):
                emg = archive.get(f"replay/{index}/emg", np.int16, None, settings.channels)
                windows = settings.count_windows(len(emg))
                replays.append(
                    StoredSignal(emg, archive.get(f"replay/{index}/labels", np.int8, windows))
                )
            shape = len(gestures), DESCRIPTORS * settings.channels
            anchors = tuple(
                Anchor(Placement(**entry), archive.get(f"anchors/{n}/means", np.float32, *shape))
                for n, entry in enumerate(manifest.get("anchors", ()))
            )
            probe = np.zeros(feature_set(settings).shape, dtype=np.int32).reshape(1, -1)
            if network.probabilities(probe).shape != (1, len(gestures)):
                raise InputError("the network does not fit the model's features and gestures")
            return Model(
                gestures,
                settings,
                manifest["network"],
                network,
                replays[0],
                tuple(replays[1:latest]),
                tuple(manifest["history"]),
                anchors,
                tuple(replays[latest:]),
            )


def summarise_model(path: PathLike) -> dict[str, Any]:
    """The facts that `inspect` shows."""
    model = Model.load(path)
    return {
        "gestures": list(model.gestures),
        "features": model.settings.describe(),
        **summarise_network(model.network.input_shape, model.network.layers),
        "replay_seconds": {
            "labelled": len(model.calibration.emg) / model.settings.rate_hz,
            "pseudo-labelled": sum(len(one.emg) for one in model.wearings) / model.settings.rate_hz,
        },
        **model.about(),
    }
