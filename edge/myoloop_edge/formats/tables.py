"""Reads a table of samples into a draft, and says what it took and what it left out."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.overrides import without_unit
from myoloop_edge.formats.clocks import find_rate
from myoloop_edge.formats.columns import (
    ColumnFinder,
    Columns,
    grouped,
    listed,
    warn_of_odd_channels,
)
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import Header, Table
from myoloop_edge.formats.label_columns import CodedColumn, add_labels, settle_doubtful
from myoloop_edge.formats.vocabulary import WRITTEN_NAME, unit_of, words
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

log = logging.getLogger("myoloop")


def read_table(table: Table, draft: Draft) -> None:
    """Fill an empty draft with a table's signal, its labels, and what it says of itself."""
    header, overrides = table.header, draft.overrides
    columns = ColumnFinder(table, overrides).find()
    stated_hz = _stated_rate(header, columns)
    coded = _read(table, columns, draft)
    signals = settle_doubtful(columns, coded, header, overrides)
    unused = _unused(columns, header, draft)
    if signals or unused:
        draft.clear()
        columns.channels = sorted({*columns.channels, *signals} - {*unused})
        _read(table, replace(columns, label=None, doubtful=[]), draft)
    if columns.label is not None:
        add_labels(coded[columns.label], draft)
    _report(columns, header.names)
    names = [header.names[index] for index in columns.channels]
    if not overrides.columns and overrides.samples_per_row == 1:
        warn_of_odd_channels(names)
    draft.channel_names = list(map(_channel_name, names)) if overrides.samples_per_row == 1 else []
    draft.unit, draft.layout = header.unit or unit_of(names), header.layout
    draft.envelope = all("envelope" in words(name) for name in names)
    if rate := find_rate(table, columns.clocks, stated_hz, overrides.envelope or draft.envelope):
        samples_per_row = overrides.samples_per_row / overrides.rows_per_sample
        draft.rate_hz = rate.hz * samples_per_row
        draft.rate_basis, draft.rate_is_fitted = rate.basis, rate.fitted
        if rate.caution and not overrides.rate_hz:
            log.warning("taking %g Hz; %s. --rate settles it", draft.rate_hz, rate.caution)


def read_take(table: Table, draft: Draft) -> None:
    """Append a file of a known layout, whose name holds its label."""
    finder = ColumnFinder(table, replace(draft.overrides, label_column="none"))
    columns = finder.find(compare=False)
    if not draft.rows:
        _report(columns, table.header.names, labels="from the files' names")
    _read(table, replace(columns, clocks=[]), draft)


def _stated_rate(header: Header, columns: Columns) -> float | None:
    rates = {n: f"{header.rates_hz[n]:.8g} Hz" for n in columns.channels if n in header.rates_hz}
    if len(groups := grouped(rates)) > 1:
        each = "; ".join(f"{listed(found, header.names)} at {hz}" for hz, found in groups.items())
        raise InputError(f"its EMG columns differ in rate: {each}; choose some with --columns")
    return header.rates_hz[min(rates)] if rates else header.rate_hz or columns.rate_hz


def _read(table: Table, columns: Columns, draft: Draft) -> dict[int, CodedColumn]:
    """Add the channels, and return each column that may be the labels."""
    labels = columns.doubtful + ([] if columns.label is None else [columns.label])
    coded = {index: CodedColumn() for index in labels}
    coders = {index: column.cells.__getitem__ for index, column in coded.items()}
    count, folds = len(columns.channels), draft.overrides.samples_per_row
    if count % folds:
        raise InputError(
            f"its {count} EMG columns do not divide into --samples-per-row {folds}; "
            "name them with --columns"
        )
    blocks = table.blocks(columns.channels, coders, columns.clocks)
    for block in _every(draft.overrides.rows_per_sample, blocks):
        draft.add(block[:, :count].reshape(-1, count // folds))
        for at, index in enumerate(labels, count):
            coded[index].codes.append(block[:, at].astype(np.uint8).repeat(folds))
    return coded


def _every(stride: int, blocks: Iterator[Array]) -> Iterator[Array]:
    done = 0
    for block in blocks:
        yield block[-done % stride :: stride]
        done += len(block)


def _unused(columns: Columns, header: Header, draft: Draft) -> list[int]:
    """The inputs that a laboratory's system wrote although they had no sensor."""
    if not header.has_unused or draft.overrides.columns:
        return []
    unused = [columns.channels[channel] for channel in draft.constant_channels]
    if not 0 < len(unused) < len(columns.channels):
        return []
    columns.left_out |= dict.fromkeys(unused, "constant")
    log.warning("leaving out %s: flat, as an input with no sensor is", listed(unused, header.names))
    return unused


def _channel_name(column_name: str) -> str:
    written = WRITTEN_NAME.fullmatch(column_name)
    return written[1] if written else without_unit(column_name)


def _report(columns: Columns, names: Sequence[str], labels: str = "none") -> None:
    if columns.label is not None:
        labels = listed([columns.label], names)
    log.info("columns: EMG %s; labels %s", listed(columns.channels, names), labels)
    taken = {*columns.channels, columns.label}
    reasons = {index: why for index, why in columns.left_out.items() if index not in taken}
    for why, indices in grouped(reasons).items():
        log.info("left out: %s: %s", listed(indices, names), why)
