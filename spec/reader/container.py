"""The HDF5 layout, manifests, tracks and shared blocks (container.md)."""

import json
import os
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any, Self

import h5py

from .codecs.bundle import Bundle, read_bundle
from .codecs.fields import Expected, FieldReader
from .codecs.model import Model, read_model
from .codecs.quality_model import QualityModel
from .codecs.stream_decoder import StreamBlock
from .codecs.zstd import optional_frame
from .conventions import MAX_MANIFEST, Damaged, Unsupported, check, checked
from .index import Block, Group

Path = str | os.PathLike[str]

MAJOR_VERSION = 1
FEATURES = {"compound", "derived-info", "key-columns", "lane-neighbours", "narrow-tiles", "packed-manifests"}
FEATURES |= {"plain-text", "repeats", "short-segments", "tables", "tag-columns", "titled-fam"}
SEGMENT = 1 << 24
FORMATS = {
    "alignments": ("bam", "sam", "cram", "bowtie"),
    "reads": ("fastq", "fasta"),
    "genotypes": ("vcf", "bcf", "pgen", "bgen", "bed", "ped", "linkage"),
}


class Archive:
    """HDF5 is asked for the root's attributes and for where each dataset lies. The bytes are read directly."""

    def __init__(self, path: Path) -> None:
        self.file = open(path, "rb")  # noqa: SIM115
        try:
            self.read_root()
            self.manifest = json.loads(self.whole("manifest", self.manifest_crc))
            self.format: str = self.manifest["format"]
            if self.format not in FORMATS.get(self.kind, ()):
                raise Unsupported(f"unknown kind or format: {self.kind}, {self.format}")
            self.header = read_bundle(self.whole("header", self.manifest["header_crc"]))
        except BaseException:
            self.file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def read_root(self) -> None:
        self.extents: dict[str, tuple[int, int]] = {}
        try:
            with h5py.File(self.file, "r") as root:
                check(root.attrs.get("format") == b"condensin", "not a condensin archive")
                major, minor = root.attrs["version"].tolist()
                if major != MAJOR_VERSION:
                    raise Unsupported(f"format version {major}.{minor}")
                if features := set(json.loads(root.attrs["features"])) - FEATURES:
                    raise Unsupported(f"unknown features: {features}")
                self.kind: str = bytes(root.attrs["kind"]).decode()
                self.manifest_crc = int(root.attrs["manifest_crc"])
                root.visititems(self.note_extent)  # which follows hard links alone
        except (OSError, RuntimeError) as fault:
            raise Damaged(f"not a sound HDF5 file: {fault}") from fault

    def note_extent(self, name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.ndim == 1 and node.dtype == "uint8":
            offset = node.id.get_offset()  # None unless it is contiguous and in this file
            if offset is not None:
                self.extents[name] = (offset, len(node))

    def read(self, name: str, at: int, size: int) -> bytes:
        check(name in self.extents, f"dataset /{name} is missing")
        offset, length = self.extents[name]
        check(at + size <= length, f"dataset /{name} is too short")
        self.file.seek(offset + at)
        return self.file.read(size)

    def whole(self, name: str, crc: int) -> bytes:
        _, size = self.extents.get(name, (0, 0))
        check(size <= MAX_MANIFEST, f"dataset /{name} is too large")
        return checked(self.read(name, 0, size), crc, "/" + name)

    def parts(self, rows: int | None = None) -> Iterator["Part"]:
        """The parts that hold the first `rows` rows, or all parts."""
        first_row = 0
        for number, entry in enumerate(self.manifest["parts"]):
            if rows is not None and first_row >= rows and number > 0:
                return
            wanted = entry["rows"] if rows is None else min(entry["rows"], rows - first_row)
            yield Part(self, number, first_row, wanted)
            first_row += entry["rows"]


class Part:
    """A part, of which the first `wanted` rows are to be decoded."""

    def __init__(self, archive: Archive, number: int, first_row: int, wanted: int) -> None:
        self.archive, self.number, self.first_row, self.wanted = archive, number, first_row, wanted
        self.entry = archive.manifest["parts"][number]
        self.is_whole: bool = wanted == self.entry["rows"]
        text = archive.whole(f"parts/{number}/manifest", self.entry["crc"])
        self.manifest = json.loads(optional_frame(text) if text.startswith(b"\x28\xb5\x2f\xfd") else text)
        check(all(size < 1 << 52 for size in self.manifest["tracks"].values()), "a track is past the limit of a count")
        # Many blocks name the same group or shared block.
        self.group = cache(self.read_group)
        self.shared = cache(self.read_shared)
        self.model = cache(self.read_model)
        self.quality_model = cache(self.read_quality_model)

    def read_track(self, track: str, at: int, size: int) -> bytes:
        end, chunks = at + size, []
        check(0 <= at <= end <= self.manifest["tracks"].get(track, 0), f"track {track} is too short")
        total = self.manifest["tracks"].get(track, 0)
        sizes = self.manifest.get("segments", {}).get(track)
        starts = [0, *accumulate(sizes)] if sizes else range(0, total + SEGMENT, SEGMENT)
        check(starts[-1] >= total, f"the segments of track {track} are too short")
        while at < end:
            segment = bisect_right(starts, at) - 1
            offset = at - starts[segment]
            count = min(end, starts[segment + 1]) - at
            chunks.append(self.archive.read(f"parts/{self.number}/{track}.{segment}", offset, count))
            at += count
        return b"".join(chunks)

    def read_group(self, name: str) -> Group:
        if features := set(self.manifest.get("needs", {}).get(name, ())) - FEATURES:
            raise Unsupported(f"the group {name} needs unknown features: {features}")
        return Group(name, self.manifest["groups"].get(name, []), self.read_track)

    def read_shared(self, number: int) -> Bundle:
        return read_bundle(self.group("shared")[number].read())

    def read_model(self, number: int) -> Model:
        return read_model(self.shared(number))

    def read_quality_model(self, number: int) -> QualityModel:
        return QualityModel(self.shared(number))

    def streams(self, data: bytes, model: int, names: list[str]) -> StreamBlock:
        return StreamBlock(data, self.model(model), names)

    def fields(self, data: bytes, model: int, schema: int, prefix: str, expected: Expected) -> FieldReader:
        return FieldReader(data, self.model(model), self.shared(schema), prefix, expected)

    def wanted_blocks(self, name: str) -> Iterator[tuple[Block, int]]:
        """The blocks of a group that hold wanted rows, each with the number of those."""
        group, done = self.group(name), 0
        check(sum(page.rows for page in group.pages) == self.entry["rows"], f"{name} has the wrong number of rows")
        blocks = iter(group)
        while done < self.wanted:
            block = next(blocks)
            yield block, min(block["rows"], self.wanted - done)
            done += block["rows"]

    def check_content(self, contents: list[bytes], expected: list[list[int]] | None = None) -> None:
        """Tests what a whole part decodes to against its `content`, or against other sizes and CRCs."""
        if self.is_whole:
            found = [[len(content), zlib.crc32(content)] for content in contents]
            check(found == (expected or self.manifest["content"]), f"part {self.number} decodes to the wrong content")


def join_text(texts: list[bytes]) -> bytes:
    """The parts' shares of a text file, with an LF wherever rows follow a line that has no end."""
    texts = [text for text in texts if text]
    return b"".join(text if text.endswith(b"\n") else text + b"\n" for text in texts[:-1]) + b"".join(texts[-1:])
