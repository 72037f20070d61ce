"""All that the tracker has learnt. Zeros stand for the bundle's own placement, with no drift."""

from dataclasses import dataclass, fields

import numpy as np

from myoloop_edge.inference.tracking.atlas import Atlas
from myoloop_edge.util.arrays import Array

POSTURES = 24
"""Two or three for each gesture, in the memory of a small board."""
FULL_WEIGHT_Q8 = 256
_FULL_BLOCKS = 5  # A posture counts once, however much longer than this it is held.

_STORED_TYPES = {"block_sums": "<i4", "drift_sums": "<i4"}
_STORED_TYPES |= dict.fromkeys(("costs", "placed_names", "negated"), "u1")


@dataclass(eq=False)
class State:
    """The fields are in the order of the C core's memory, where most are int16."""

    block_sums: Array
    drift_sums: Array
    """The sum of the rows of `own_drift`."""

    placement: int
    rival: int
    """A placement that explains the postures better, but not yet surely; else `placement`."""
    unsure: int
    phase: int
    """How many windows of this block have come."""
    sound_hops: int
    """How many windows in a row had no fault, up to two blocks."""
    mixed_hops: int
    """For how many more windows the features mix two ways of moving channels."""
    scoring: int
    """One more than the posture whose costs are being worked out, or 0."""
    next_posture: int
    next_gesture: int
    next_channel: int
    last_gesture: int
    """The one that was nearest to the last window."""

    counts_q8: Array
    """For each posture: how many blocks it has had, less what has faded. 0 is a free row."""
    hits: Array
    """The same without fading, up to 3."""
    renewed: Array
    """Bit `g % 15` is set if gesture `g` has had a new posture since this one was last held."""
    names: Array
    """The gesture that each posture is taken for."""
    distances_q8: Array
    """From each posture to that gesture, after the shared drift."""
    from_rest_q8: Array
    """The same distance to rest; the largest there is, if no gesture is rest."""

    previous: Array
    """The coordinates of the block before this one."""
    recent: Array
    """The coordinates of the last few windows."""
    postures: Array
    """Postures x pattern, in today's order of channels, with the polarity undone."""
    own_drift: Array
    """Gestures x pattern, in the bundle's order of channels, beyond `shared_drift`."""
    shared_drift: Array
    nearest_q8: Array
    """From each gesture to its nearest posture, or 0 if it has none."""
    agreement_q14: Array
    """(Near, far) x channels: the mean product of each pair's correlation and that expected."""
    costs: Array
    """Postures x placements: how badly the nearest gesture fits."""
    placed_names: Array
    """Postures x placements: that gesture."""
    negated: Array
    """For each of today's channels, 1 if its leads are swapped."""

    @staticmethod
    def blank(atlas: Atlas, channels: int) -> "State":
        values, placements = atlas.sources.shape[1], len(atlas.turns_degrees)
        shapes = {
            "block_sums": (values,),
            "drift_sums": (values,),
            "previous": (atlas.coordinates,),
            "recent": (atlas.coordinates,),
            "postures": (POSTURES, values),
            "own_drift": (atlas.gestures, values),
            "shared_drift": (values,),
            "nearest_q8": (atlas.gestures,),
            "agreement_q14": (2, channels),
            "costs": (POSTURES, placements),
            "placed_names": (POSTURES, placements),
            "negated": (channels,),
        }
        zeros: dict[str, Array | int] = {
            field.name: 0
            if field.type is int
            else np.zeros(shapes.get(field.name, (POSTURES,)), dtype=np.int64)
            for field in fields(State)
        }
        return State(**zeros)  # type: ignore[arg-type]

    @property
    def weights_q8(self) -> Array:
        """How much each posture counts."""
        weights: Array = np.minimum(self.counts_q8 // _FULL_BLOCKS, FULL_WEIGHT_Q8)
        return weights

    def drop_drift(self) -> None:
        for values in (self.own_drift, self.shared_drift, self.drift_sums, self.nearest_q8):
            values[:] = 0

    def to_bytes(self) -> bytes:
        return b"".join(
            np.asarray(value, _STORED_TYPES.get(name, "<i2")).tobytes()
            for name, value in vars(self).items()
        )

    def read(self, data: bytes) -> None:
        """Take on what `to_bytes`, or the C core, gave for the same atlas."""
        offset = 0
        for field in fields(self):
            shape = np.shape(getattr(self, field.name))
            kind = _STORED_TYPES.get(field.name, "<i2")
            values = np.frombuffer(data, kind, int(np.prod(shape)), offset)
            value = values.reshape(shape).astype(np.int64) if shape else int(values[0])
            setattr(self, field.name, value)
            offset += values.nbytes
