"""What all HTML pages share: their templates' settings, colours and time axes."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_PALETTE = (
    "#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#76b7b2", "#edc948",
    "#b07aa1", "#ff9da7", "#9c755f", "#1b3a5c", "#b5cf6b",
)  # fmt: skip


def render(
    package: str, template: str, filters: Mapping[str, Callable[..., str]], **values: Any
) -> bytes:
    """Fill in a file of the package's `templates` folder. Users' text is escaped."""
    from jinja2 import Environment, PackageLoader, StrictUndefined  # Not in the base install.

    environment = Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters)
    return environment.get_template(template).render(**values).encode(errors="replace")


def colours(count: int) -> list[str]:
    """One for each gesture."""
    return [
        _PALETTE[n] if n < len(_PALETTE) else f"hsl({n * 137 % 360} 55% 55%)" for n in range(count)
    ]


def time_ticks(seconds: float) -> list[tuple[float, str]]:
    """Up to ten round times, each with its place in percent of the width."""
    decade = 10 ** math.floor(math.log10(seconds / 8))
    tick_s = next(decade * step for step in (1, 2, 5, 10) if seconds / (decade * step) <= 10)
    return [(100 * s / seconds, f"{s:g} s") for s in np.arange(0, 0.96 * seconds, tick_s).tolist()]
