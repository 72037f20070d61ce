"""Writes a bundle as the flat table that the C core runs, in place, from RAM or flash.

docs/reference/formats.md is the specification.
"""

import struct
import zlib
from math import prod

import numpy as np

from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core import open_stream
from myoloop_edge.inference.decisions import softmax_table_q15
from myoloop_edge.inference.graph import Layer
from myoloop_edge.util.arrays import Array

_FEATURE_KINDS = {"tsd": 1, "spectrogram": 2, "moments": 3, "raw": 4, "envelope": 5}
_CONTOUR_KIND = 6
_ROW_MULTIPLE = 16


def feature_image(settings: FeatureSettings) -> bytes:
    """An image with no network, which only filters and computes features."""
    return _assemble(settings, bytes(40), [], version=1)


def bundle_image(bundle: Bundle) -> bytes:
    graph, rule, watch, test = bundle.graph, bundle.rule, bundle.watch, bundle.self_test
    names = b"".join(name.encode() + b"\0" for name in bundle.gestures)
    expected = (
        a.tobytes() + b.tobytes() for a, b in zip(test.features_q16, test.logits, strict=True)
    )
    header = struct.pack(
        "<5Iq3I",
        len(graph.layers),
        len(bundle.gestures),
        bundle.settings.hops(rule.vote_ms),
        rule.reject_below_q15,
        watch.flat_samples,
        rule.silence_q6,
        len(test.emg),
        zlib.crc32(b"".join(expected)),
        len(names),
    )
    arrays = [bundle.scaling.offset_q16, bundle.scaling.gain_q24]
    for layer, shape in zip(graph.layers, graph.shapes(), strict=False):
        arrays += _layer_arrays(layer, shape)
    arrays += [
        softmax_table_q15(graph.layers[-1].output.scale).astype(np.uint16),
        rule.levels_q6,
        watch.channels,
        watch.hum_floor_q12,
        watch.mains_q7,
        test.emg,
        np.frombuffer(names, dtype=np.uint8),
    ]
    for part in bundle.parts:
        content = _padded(part.image_arrays(bundle))
        arrays += [np.array([part.TAG, len(content)], np.uint32), np.frombuffer(content, np.uint8)]
    return _assemble(bundle.settings, header, arrays, bundle.version)


def memory_bytes(bundle: Bundle) -> int:
    """The RAM that the core needs to run this bundle, beside its image and two structures."""
    return open_stream(bundle_image(bundle)).memory_bytes()


def _layer_arrays(layer: Layer, shape: tuple[int, ...]) -> list[Array]:
    rows = layer.weights.reshape(len(layer.weights), -1)
    dense = layer.weights.ndim == 2
    geometry = (1, 1, prod(shape), 1, 1) if dense else (*shape, *layer.weights.shape[1:3])
    zeros = layer.input.zero, layer.linear.zero
    bias = layer.bias - layer.input.zero * rows.sum(axis=1, dtype=np.int64)
    return [
        np.array([*geometry, len(rows), layer.dilation, *zeros], dtype=np.int32),
        layer.activation_table,
        np.column_stack([bias, *layer.rescaling]).astype(np.int32),
        np.pad(rows, ((0, 0), (0, -rows.shape[1] % _ROW_MULTIPLE))),
    ]


def _padded(arrays: list[Array]) -> bytes:
    return b"".join(array.tobytes() + bytes(-array.nbytes % 4) for array in arrays)


def _assemble(
    settings: FeatureSettings, network_header: bytes, arrays: list[Array], version: int
) -> bytes:
    features = feature_set(settings)
    body = struct.pack(
        "<7I4iI",
        settings.channels,
        round(1000 * settings.rate_hz),
        settings.window,
        settings.hop,
        len(settings.sections_q28),
        _CONTOUR_KIND if settings.brief else _FEATURE_KINDS[settings.name],
        prod(features.shape),
        *(*features.parameters, 0, 0, 0, 0)[:4],
        settings.table.nbytes,
    )
    body += network_header + _padded([settings.sections_q28, settings.table, *arrays])
    return struct.pack("<4s3I", b"MYLC", version, 16 + len(body), zlib.crc32(body)) + body
