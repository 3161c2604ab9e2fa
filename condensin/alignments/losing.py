"""The lossy options for alignments: --reorder, --drop and --quantize."""

import re
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import kernel
from condensin.compiling.machine import copy
from condensin.core.arrays import PAD, Array, Bytes, Ints, joined, padded
from condensin.core.errors import UsageError
from condensin.core.pipeline import ordered_map
from condensin.core.sorting import Sorter
from condensin.core.text import append_number
from condensin.index.names import hash_names
from condensin.interchange.sam import bam, bowtie
from condensin.interchange.sam.records import REVERSE, Records, key_of_tag, tag_end, tag_key
from condensin.kind import quantizing
from condensin.kind.options import PackOptions
from condensin.kind.packing import BATCH_BYTES
from condensin.kind.spooling import Spool


class Raw(NamedTuple):
    """Whole BAM records."""

    data: Bytes
    bounds: Ints
    first: int = 0
    """The number of the first, for messages."""
    numbers: Ints | None = None
    """If names are dropped, the number that stands for each."""


def sorted_header(header: bam.Header) -> bam.Header:
    """The header, saying that the records are sorted by coordinate and claiming no other order."""
    text = header.text if header.text.startswith(b"@HD") else b"@HD\tVN:1.6\n" + header.text
    first, newline, rest = text.partition(b"\n")
    first = re.sub(rb"\t(SO|GO|SS):[^\t]*|\r", b"", first)
    return bam.Header.build(first + b"\tSO:coordinate" + newline + rest, header.contigs)


@kernel
def _drop_tags(tags: Bytes, details: Array, unwanted: Array) -> None:
    """Close up each row's tags over those whose key is marked in `unwanted`. A malformed rest is kept."""
    for row in range(len(details)):
        detail = details[row]
        at = detail.tags_at
        to = detail.tags_at
        end = detail.tags_at + detail.tags_size
        while at < end:
            stop = tag_end(tags, at, end)
            if stop < 0 or not unwanted[tag_key(tags, at)]:
                stop = end if stop < 0 else stop
                copy(tags, to, tags, at, stop - at)
                to += stop - at
            elif detail.long_cigar_at > to - detail.tags_at:
                detail.long_cigar_at -= stop - at
            at = stop
        detail.tags_size = to - detail.tags_at


@kernel
def _number_names(numbers: Ints, details: Array, out: Bytes) -> None:
    """Write each row's number to `out`, and make that its name."""
    at = 0
    for row in range(len(details)):
        details[row].name_at = at
        at = append_number(out, at, numbers[row])
        details[row].name_size = at - details[row].name_at


def _quality_counts(places: Array) -> Array:
    return np.where(places["has_qualities"], places["length"], 0)


def _add_numbers(sorter: Sorter, keys: Ints, numbers: Ints) -> None:
    sorter.add(keys, numbers.view(np.uint8), 8 * np.arange(len(keys) + 1))


def _sorted_numbers(sorter: Sorter) -> Iterator[tuple[Ints, Ints]]:
    return ((keys, data[: bounds[-1]].view(np.int64)) for keys, data, bounds in sorter.sorted(1 << 22))


class Losses:
    def __init__(self, options: PackOptions, format: str) -> None:
        self._options = options
        self.quantizer: quantizing.Quantizer | None = None
        self._unwanted = np.zeros(1 << 16, bool)
        # These hold Bowtie's lines as they were, with whatever is to be lost.
        self._unwanted[[bowtie.LINE, bowtie.ENDING]] = format == "bowtie"
        for name in options.drop:
            if re.fullmatch(r"tag:[!-~]{2}", name):
                self._unwanted[key_of_tag(name[4:])] = True
            elif name not in ("names", "qualities", "tags"):
                raise UsageError(f"--drop takes names, qualities, tags or tag:XS; not {name!r}")
        if options.quantize and "qualities" in options.drop:
            raise UsageError("qualities that are dropped can't be quantized")
        self.needs_all_rows = bool(options.reorder or options.quantize or "names" in options.drop)

    def _parsed(self, batches: Iterator[Raw], contigs: int) -> Iterator[tuple[Raw, Records]]:
        def parse(raw: Raw) -> tuple[Raw, Records]:
            return raw, bam.parse(raw.data[: raw.bounds[-1] + PAD].copy(), raw.bounds, contigs)[0]

        filled = (raw for raw in batches if len(raw.bounds) > 1)
        with closing(ordered_map(parse, filled, self._options.threads)) as results:
            yield from results

    def _sort(self, batches: Iterator[Raw], contigs: int) -> Iterator[Raw]:
        """In the order of `samtools sort`: by contig, start and strand, with the unplaced last."""
        sorter = Sorter(self._options.memory // 2, self._options.tmp_dir)
        for raw, (places, *_) in self._parsed(batches, contigs):
            contig = places["contig"].astype(np.int64) % (contigs + 1)
            start = places["start"].astype(np.int64) + (1 << 31)
            sorter.add(contig << 33 | start << 1 | (places["flag"] & REVERSE > 0), raw.data, raw.bounds)
        return (Raw(data, bounds) for _, data, bounds in sorter.sorted(BATCH_BYTES))

    def _first_rows(self, by_name: Sorter) -> Iterator[Ints]:
        """For each row in turn, the first row that has its name."""
        by_row = Sorter(self._options.memory // 8, self._options.tmp_dir)
        last_hash = -1
        last_first = 0
        for hashes, rows in _sorted_numbers(by_name):
            is_first = np.diff(hashes, prepend=last_hash) != 0
            firsts = np.append(last_first, rows[is_first])[np.cumsum(is_first)]
            _add_numbers(by_row, rows.copy(), firsts)
            last_hash = hashes[-1]
            last_first = firsts[-1]
        return (firsts for _, firsts in _sorted_numbers(by_row))

    def prepare(self, batches: Iterator[Raw], contigs: int) -> Iterator[Raw]:
        """See all of the records, which must be sound, and give them again in their final order."""
        options = self._options
        batches = self._sort(batches, contigs) if options.reorder else batches
        if not options.quantize and "names" not in options.drop:
            yield from batches
            return
        spool = Spool(options.tmp_dir)
        spooled = []
        by_name = Sorter(options.memory // 8, options.tmp_dir)
        counts = np.zeros(256, np.int64)
        for raw, records in self._parsed(batches, contigs):
            places = records.places
            details = records.details
            spooled.append(spool.add([raw.data[: raw.bounds[-1] + PAD], raw.bounds]))
            quantizing.count_bytes(records.qualities, places["base_at"], _quality_counts(places), counts)
            if "names" in options.drop:
                hashes = hash_names(records.names, details["name_at"], details["name_size"])[0]
                _add_numbers(by_name, hashes, by_name.count + np.arange(len(hashes)))
        self.quantizer = quantizing.Quantizer(options.quantize, counts, 0, options.levels) if options.quantize else None
        firsts = self._first_rows(by_name)
        held = joined([])
        for data, bounds in spool.replay(spooled, options.threads):
            count = len(bounds) - 1
            while by_name.count and len(held) < count:
                held = np.concatenate([held, next(firsts)])
            numbers = held[:count] + 1 if by_name.count else None
            yield Raw(data, bounds, numbers=numbers)
            held = held[count:]

    def apply(self, records: Records, numbers: Ints | None) -> Records:
        """Lose what is to be lost of a batch, in place. `numbers` are those of its `Raw`."""
        places = records.places
        details = records.details
        drop = self._options.drop
        if "qualities" in drop:
            places["has_qualities"] = 0
        if "tags" in drop:
            details["tags_size"] = 0
            details["long_cigar_at"] = np.minimum(details["long_cigar_at"], 0)
        elif self._unwanted.any():
            _drop_tags(records.tags, details, self._unwanted)
        if self.quantizer:
            quantizing.translate(records.qualities, places["base_at"], _quality_counts(places), self.quantizer.table)
        if numbers is not None:
            records = records._replace(names=padded(20 * len(numbers)))
            _number_names(numbers, details, records.names)
        return records
