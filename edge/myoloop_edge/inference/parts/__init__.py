"""The optional parts of a bundle. Each has a module here, and a C file of the same name."""

from myoloop_edge.inference.parts.base import Part
from myoloop_edge.inference.parts.brief import Brief
from myoloop_edge.inference.parts.wearer import Wearer

PARTS: tuple[type[Part], ...] = (Wearer, Brief)
"""Every kind of part, in the order of their tags."""
