"""Takes an archive apart and puts it together again with valid checksums, as a careless or hostile writer might."""

import copy
import json
import random
import zlib
from itertools import count, takewhile
from pathlib import Path

import h5py
import numpy as np
import zstandard

from condensin.codecs.bundle import Bundle, pack_bundle
from fuzzing.mutations import mangle, other_json, other_number


def _tracks(file: h5py.File, part: int, sizes: dict) -> dict[str, bytes]:
    datasets = file[f"parts/{part}"]
    paths = {name: takewhile(datasets.__contains__, map(f"{name}.{{}}".format, count())) for name in sizes}
    return {name: b"".join(datasets[path][()].tobytes() for path in own) for name, own in paths.items()}


def _group(tracks: dict[str, bytes], name: str, pages: list) -> list[dict]:
    """For each block its index columns, and its bytes as `data`."""
    blocks, done = [], 0
    for _, _, _, at, size, *_ in pages:
        page = Bundle(tracks["index"][at : at + size])
        for values in zip(*(page.ints(column).tolist() for column in page.names()), strict=True):
            blocks.append(dict(zip(page.names(), values, strict=True)))
            blocks[-1]["data"] = tracks.get(name, b"")[done : done + blocks[-1]["size"]]
            done += blocks[-1]["size"]
    return blocks


def change_bundle(frame: bytes, change) -> bytes:
    """`change(head, arrays)` returns the new head, and may alter the arrays."""
    bundle = Bundle(frame)
    arrays = {name: bundle.bytes(name) if bundle.holds_bytes(name) else bundle.ints(name) for name in bundle.names()}
    return pack_bundle(change(bundle.head, arrays), arrays, 1)


def _other_bundle(rng: random.Random, frame: bytes) -> bytes:
    def change(head, arrays):
        filled = [name for name, array in arrays.items() if len(array)]
        if not filled or (head is not None and rng.random() < 0.35):
            return other_json(rng, head)
        name = rng.choice(filled)
        array, at = arrays[name], rng.randrange(len(arrays[name]))
        if array.dtype == np.uint8:
            arrays[name] = np.frombuffer(mangle(rng, array.tobytes()), np.uint8)
        elif rng.random() < 0.1:
            arrays[name] = np.delete(array, at) if rng.random() < 0.5 else np.insert(array, at, array[at])
        else:
            array[at] = other_number(rng, int(array[at]))
        return head

    if rng.random() < 0.1:
        return zstandard.compress(mangle(rng, zstandard.decompress(frame)))
    return change_bundle(frame, change)


def _manifest(stored: bytes) -> dict:
    """A forgery has one segment for each track."""
    manifest = json.loads(stored if stored.startswith(b"{") else zstandard.decompress(stored))
    manifest.pop("segments", None)
    return manifest


class Forgery:
    def __init__(self, path: Path) -> None:
        with h5py.File(path) as file:
            self.attributes = dict(file.attrs)
            self.manifest, self.header = json.loads(file["manifest"][()].tobytes()), file["header"][()].tobytes()
            numbers = range(len(self.manifest["parts"]))
            self.parts = [_manifest(file[f"parts/{number}/manifest"][()].tobytes()) for number in numbers]
            tracks = [_tracks(file, number, part["tracks"]) for number, part in enumerate(self.parts)]
        self.groups = [
            {name: _group(own, name, pages) for name, pages in part["groups"].items()}
            for part, own in zip(self.parts, tracks, strict=True)
        ]
        self.change_manifest = self.change_part = lambda manifest: manifest
        """Applied last, once the sizes and checksums in a manifest are worked out."""

    def mutated(self, rng: random.Random) -> "Forgery":
        other, kind = copy.deepcopy(self), rng.random()
        groups = {name: blocks for name, blocks in rng.choice(other.groups).items() if blocks}
        name = "shared" if kind < 0.3 and "shared" in groups else rng.choice(list(groups)) if groups else None
        block = rng.choice(groups[name]) if name else None
        if kind < 0.75 and block:
            block["data"] = (_other_bundle if name in ("shared", "names") else mangle)(rng, block["data"])
            sizes = sum(value for column, value in block.items() if column.endswith(".size"))
            block["data"] = block["data"].ljust(sizes, b"\0")
        elif kind < 0.87 and block:
            column = rng.choice([column for column in block if column not in ("data", "size", "crc")])
            block[column] = other_number(rng, block[column])
            for blocks in groups.values() if column == "rows" and rng.random() < 0.7 else ():
                blocks[-1]["rows"] = block["rows"] if blocks is not groups.get("shared") else 1
        elif kind < 0.91:
            other.header = _other_bundle(rng, other.header)
        elif kind < 0.97:
            other.change_part = lambda manifest: other_json(rng, manifest)
        else:
            other.change_manifest = lambda manifest: other_json(rng, manifest)
        return other

    def _part(self, number: int) -> tuple[dict[str, bytes], dict]:
        """The part's datasets, and what the archive's manifest says of it."""
        tracks, directory, summary = {"index": b""}, {}, dict(self.manifest["parts"][number])
        for name, blocks in self.groups[number].items():
            tracks[name], directory[name] = b"".join(block["data"] for block in blocks), []
            for block in blocks:  # a page for each, so that they may differ in their columns
                entry = block | {"size": len(block["data"]), "crc": zlib.crc32(block["data"])}
                page = pack_bundle(None, {key: np.array([entry[key]]) for key in entry if key != "data"}, 1)
                place = [len(tracks["index"]), len(page), zlib.crc32(page)]
                keys = [entry.get("low", 0), entry.get("high", 0), entry.get("work", entry["rows"])]
                directory[name].append([1, entry["rows"], entry["size"], *place, *keys])
                tracks["index"] += page
            if blocks and "batch" in blocks[0]:
                summary |= {key: sum(block.get(key, 0) for block in blocks) for key in ("rows", "work")}
        facts = self.parts[number] | {"groups": directory, "tracks": {name: len(data) for name, data in tracks.items()}}
        manifest = json.dumps(self.change_part(facts)).encode()
        datasets = {f"{name}.0": data for name, data in tracks.items() if data} | {"manifest": manifest}
        return {f"parts/{number}/{name}": data for name, data in datasets.items()}, summary | {
            "crc": zlib.crc32(manifest)
        }

    def write(self, path: Path) -> Path:
        parts = [self._part(number) for number in range(len(self.parts))]
        facts = self.manifest | {"parts": [summary for _, summary in parts], "header_crc": zlib.crc32(self.header)}
        manifest = json.dumps(self.change_manifest(facts)).encode()
        with h5py.File(path, "w", libver=("v110", "v110")) as file:
            file.attrs.update(self.attributes | {"manifest_crc": np.uint32(zlib.crc32(manifest))})
            for datasets in ({"manifest": manifest, "header": self.header}, *(datasets for datasets, _ in parts)):
                for name, data in datasets.items():
                    file.create_dataset(name, data=np.frombuffer(data, np.uint8), track_times=False)
        return path
