"""The optional parts of a bundle. Each has a module here, and a C file of the same name."""

from myoloop_edge.inference.parts.base import Part
from myoloop_edge.inference.parts.brief import Brief
from myoloop_edge.inference.parts.gate import Gate
from myoloop_edge.inference.parts.stand_in import StandIn
from myoloop_edge.inference.parts.tracker import Tracker
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.inference.parts.wearer import Wearer

PARTS: tuple[type[Part], ...] = (Wearer, Tracker, StandIn, Gate, Brief, Wake)
"""Every kind of part, in the order of their tags."""
