"""Benchmark results as Markdown tables, which read well on a terminal and in the docs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import fmean


def markdown_table(columns: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    """Each column maps row titles to cells."""
    titles = dict.fromkeys(title for column in columns.values() for title in column)
    rows = [["", *columns]]
    rows += [[title, *(column.get(title, "") for column in columns.values())] for title in titles]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for title, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield f"| {' | '.join([title.ljust(widths[0]), *padded])} |"


def by_halves(
    values: Sequence[float | None],
    digits: int = 1,
    combine: Callable[[list[float]], float] = fmean,
) -> str:
    """The mean of one value for each person, and then the means of the two halves of them.

    Constants are chosen on the tuning half: the first, third, fifth... person. The rest are held
    out. People without a value are passed over. `combine` may take the place of the mean.
    """
    groups = (
        [value for value in group if value is not None]
        for group in (values, values[::2], values[1::2])
    )
    whole, tuning, held_out = (
        f"{combine(group):.{digits}f}" if group else "n/a" for group in groups
    )
    return f"{whole} ({tuning}, {held_out})"


def table_by_set(
    title: str, sets: Mapping[str, Sequence[Mapping[str, float]]], digits: int = 1
) -> Iterator[str]:
    """A column for each set, from the scores of its people in the order of their folders."""
    yield f"{title}: the mean of all people (of the tuning half, of the held-out half)\n"
    yield from markdown_table(
        {
            name: {row: by_halves([person[row] for person in people], digits) for row in people[0]}
            for name, people in sets.items()
        }
    )
