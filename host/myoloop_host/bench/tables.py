"""Benchmark results as Markdown tables, which read well on a terminal and in the docs."""

from collections.abc import Iterator, Mapping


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
