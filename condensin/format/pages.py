"""Makes index pages, and sums them up."""

import zlib
from typing import TypeAlias

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.format.layout import PAGE_FIELDS
from condensin.format.manifests import PartSummary

Columns: TypeAlias = dict[str, list[int]]
"""For each column of the index, its value for some blocks."""


def pack_page(page: Columns, at: int) -> tuple[bytes, list[int]]:
    """The page, and its entry in the directory if it lies `at` that place of the index track."""
    data = pack_bundle(None, {name: np.array(values, np.int64) for name, values in page.items()})
    totals = [len(page["rows"]), sum(page["rows"]), sum(page["size"])]
    summary = [min(page.get("low", [0])), max(page.get("high", [0])), sum(page.get("work", page["rows"]))]
    return data, [*totals, at, len(data), zlib.crc32(data), *summary]


def summarise(lead_pages: list[list[int]], manifest: bytes) -> PartSummary:
    pages = [dict(zip(PAGE_FIELDS, page, strict=True)) for page in lead_pages]
    return PartSummary(
        rows=sum(page["rows"] for page in pages),
        work=sum(page["work"] for page in pages),
        low=min((page["low"] for page in pages), default=0),
        high=max((page["high"] for page in pages), default=0),
        crc=zlib.crc32(manifest),
    )
