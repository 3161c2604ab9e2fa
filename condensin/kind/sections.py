"""Sections: columns that are coded apart but stored in one block, so that one read fetches them all."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from condensin.codecs.blocks import Blocks, Spans, Usage
from condensin.codecs.bundle import Bundle
from condensin.codecs.entropy.model import Model
from condensin.codecs.entropy.stream_decoder import Decoding, StreamReader
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Ints, offsets_of
from condensin.core.gather import gather_runs
from condensin.core.guards import require
from condensin.format.reader import BlockTable

T = TypeVar("T")


def join_sections(sections: Mapping[str, Blocks]) -> Blocks:
    """The index gets `<name>.size` for each section but the last, and `<name>.<key>` for what the section had there."""
    sizes = np.stack([section.sizes for section in sections.values()])
    source = np.concatenate([section.data[: section.sizes.sum()] for section in sections.values()])
    starts = offsets_of(sizes.ravel())[:-1].reshape(sizes.shape)
    joined = Blocks(gather_runs(source, starts.T.ravel(), sizes.T.ravel())[0], sizes.sum(axis=0), Usage())
    for number, (name, section) in enumerate(sections.items()):
        joined.usage.merge(section.usage)
        joined.needs |= section.needs
        joined.shared |= {f"{name}.{key}": data for key, data in section.shared.items()}
        joined.index |= {f"{name}.{key}": column for key, column in section.index.items()}
        if number < len(sections) - 1:
            joined.index[f"{name}.size"] = section.sizes
    return joined


@kernel
def _find_edges(spans: Spans, index: Ints, columns: Ints, edges: Ints) -> None:
    """Leave each section's start in `edges`. One whose size isn't in the index takes the rest of its block."""
    for block in range(len(spans.starts)):
        at = edges[0, block] = spans.starts[block]
        for k in range(len(columns)):
            size = index[columns[k], block] if columns[k] >= 0 else spans.ends[block] - at
            require(0 <= size <= spans.ends[block] - at)
            at = edges[k + 1, block] = at + size


def split_sections(table: BlockTable, spans: Spans, names: Sequence[str]) -> dict[str, Spans]:
    edges = np.empty((len(names) + 1, len(table)), np.int64)
    columns = np.array([table.names.get(f"{name}.size", -1) for name in names])
    _find_edges(spans, table.matrix, columns, edges)
    return {name: Spans(spans.data, edges[k], edges[k + 1]) for k, name in enumerate(names)}


def load_shared(table: BlockTable, column: str, build: Callable[[Bundle], T]) -> T:
    """What `build` makes of the shared block that a column names. It is built once for all blocks that name it."""
    part = table.group.part
    number = table.first(column)
    return part.cached((build, number), lambda: build(part.shared(number)))


def open_streams(
    table: BlockTable, spans: Spans, column: str, names: Callable[[], Sequence[str]], schema: Any = None
) -> StreamReader:
    """A reader for blocks whose model `column` names. `schema` is whatever else the list of streams depends on."""
    key = (table.group.name, column, table.first(column), schema)
    return StreamReader(
        table.group.part.cached(key, lambda: Decoding(load_shared(table, column, Model.unpack).bind(names())), 1 << 16),
        spans,
    )
