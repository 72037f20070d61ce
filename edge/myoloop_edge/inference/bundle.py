"""The bundle: all that a device needs to run one model, and to check that it runs it right."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from myoloop_edge.data.gestures import check_gestures
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.health import Watch
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import DecisionRule
from myoloop_edge.inference.graph import Graph
from myoloop_edge.inference.parts import PARTS
from myoloop_edge.inference.parts.base import Part
from myoloop_edge.inference.parts.brief import Brief
from myoloop_edge.inference.parts.tracker import Tracker
from myoloop_edge.util.archive import Archive, read_archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike

FORMAT_VERSION = 2

SomePart = TypeVar("SomePart", bound=Part)


@dataclass(frozen=True, eq=False)
class InputScaling:
    """Takes each Q16 feature to the network's int8 input."""

    offset_q16: Array
    """int32, under 2**23 like the features, so that the product below fits int64."""
    gain_q24: Array
    """int32: input steps for one unit in the feature's last place."""

    def __call__(self, features_q16: Array) -> Array:
        centred = features_q16.astype(np.int64) - self.offset_q16
        steps = (centred * self.gain_q24 + (1 << 23)) >> 24
        inputs: Array = np.maximum(np.minimum(steps, 127), -127).astype(np.int8)
        return inputs


@dataclass(frozen=True, eq=False)
class SelfTest:
    """A short signal, and what a freshly started pipeline must make of each of its windows."""

    emg: Array
    features_q16: Array
    logits: Array
    """Exactly those of TFLite Micro."""
    tolerance: int
    """By how many steps a runtime that rounds differently may miss a logit."""


@dataclass(frozen=True, eq=False)
class Bundle:
    gestures: tuple[str, ...]
    settings: FeatureSettings
    scaling: InputScaling
    graph: Graph
    rule: DecisionRule
    watch: Watch
    self_test: SelfTest
    tflite: bytes
    onnx: bytes
    about: dict[str, Any]
    """Informative: the model's history, and what the export measured."""
    parts: tuple[Part, ...] = ()
    """The optional parts, in the order of their tags."""

    @property
    def version(self) -> int:
        """Of its file and its image. With no optional part, every release can run it."""
        return FORMAT_VERSION if self.parts else 1

    def find(self, kind: type[SomePart]) -> SomePart | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def need(self, kind: type[SomePart]) -> SomePart:
        """A part that another builds on."""
        if (part := self.find(kind)) is None:
            raise InputError(f"the bundle has no {kind.NAME} part")
        return part

    def with_parts(self, *parts: Part) -> "Bundle":
        """With these parts added, each in place of any of its kind."""
        by_tag = {part.TAG: part for part in (*self.parts, *parts)}
        return replace(self, parts=tuple(by_tag[tag] for tag in sorted(by_tag)))

    def without(self, kind: type[Part]) -> "Bundle":
        return replace(self, parts=tuple(part for part in self.parts if not isinstance(part, kind)))

    def frozen(self) -> "Bundle":
        """Without its tracker, so that it learns nothing as it runs."""
        return self.without(Tracker)

    def with_gate(self, strictness: float | None) -> "Bundle":
        """With its gate this strict, or as it is for None."""
        if strictness is None:
            return self
        rule = replace(self.rule, gate=strictness)
        if self.version > 1:
            return replace(self, rule=rule)
        if strictness:
            raise InputError(
                "this bundle is of version 1 and has no gate; train, adapt or retrain its model"
            )
        return self

    def save(self, path: PathLike) -> None:
        archive = Archive(
            {"gestures": self.gestures, "tolerance": self.self_test.tolerance, "about": self.about},
            {"model.tflite": self.tflite, "model.onnx": self.onnx},
        )
        for part in (self.settings, self.graph, self.rule, self.watch):
            part.store(archive)
        archive.put("input/offset_q16", self.scaling.offset_q16)
        archive.put("input/gain_q24", self.scaling.gain_q24)
        for name in ("emg", "features_q16", "logits"):
            archive.put(f"self_test/{name}", getattr(self.self_test, name))
        if self.parts:
            archive.manifest["parts"] = {part.NAME: part.store(archive) for part in self.parts}
        archive.write(path, "bundle", self.version)

    @staticmethod
    def load(path: PathLike) -> "Bundle":
        """Read a bundle, verifying its checksums and that its parts fit together."""
        with read_archive(path, "bundle", FORMAT_VERSION) as archive:
            gestures = check_gestures(archive.fields.values("gestures", str))
            settings, graph = FeatureSettings.restore(archive), Graph.restore(archive)
            shapes = list(graph.shapes())
            if (shapes[0], shapes[-1]) != (feature_set(settings).shape, (len(gestures),)):
                raise InputError("the network does not fit the bundle's features and gestures")
            size = int(np.prod(graph.input_shape))
            emg = archive.get("self_test/emg", np.int16, None, settings.channels)
            windows = max(1, settings.count_windows(len(emg)))
            bundle = Bundle(
                gestures,
                settings,
                InputScaling(
                    archive.get("input/offset_q16", np.int32, size),
                    archive.get("input/gain_q24", np.int32, size),
                ),
                graph,
                DecisionRule.restore(archive, len(gestures)),
                Watch.restore(archive, settings),
                SelfTest(
                    emg,
                    archive.get("self_test/features_q16", np.int32, windows, size),
                    archive.get("self_test/logits", np.int8, windows, len(gestures)),
                    archive.fields.value("tolerance", int),
                ),
                archive.member("model.tflite"),
                archive.member("model.onnx"),
                archive.fields.value("about", dict),
            )
            return _with_stored_parts(bundle, archive)


def _with_stored_parts(bundle: Bundle, archive: Archive) -> Bundle:
    names = set(archive.fields.value("parts", dict, {}))
    if unknown := names - {kind.NAME for kind in PARTS}:
        raise InputError(f"the bundle has a part that this Myoloop lacks: {min(unknown)[:40]!r}")
    for kind in PARTS:
        if kind.NAME in names:
            bundle = bundle.with_parts(kind.restore(archive, bundle))
    if bundle.settings.brief:
        bundle.need(Brief)
    return bundle
