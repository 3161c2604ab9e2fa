"""The frozen vectors of the specification."""

import gzip
import json
from pathlib import Path
from typing import NamedTuple

import condensin

FOLDER = Path(__file__).resolve().parent.parent / "spec" / "vectors"
SUFFIXES = {"bed": ("bed", "bim", "fam"), "ped": ("ped", "map")}


class Vector(NamedTuple):
    archive: Path
    references: tuple[Path, ...]
    format: str
    expected: tuple[Path, ...]

    @property
    def name(self) -> str:
        return self.archive.stem

    def contents(self) -> list[bytes]:
        return [
            gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes() for path in self.expected
        ]

    def paths_in(self, folder: Path) -> list[Path]:
        """A name for each of its files."""
        suffixes = SUFFIXES.get(self.format) or [f"{number}.{self.format}" for number in range(len(self.expected))]
        return [folder / f"file.{suffix}" for suffix in suffixes]

    def unpack(self, archive: Path, folder: Path, **options) -> list[bytes]:
        """What the package gives back of this vector's archive, or of a copy of it."""
        paths = self.paths_in(folder)
        condensin.unpack(archive, paths, output_format=self.format, reference=self.references, force=True, **options)
        return [gzip.decompress(path.read_bytes()) if self.format == "bam" else path.read_bytes() for path in paths]


VECTORS = [
    Vector(
        FOLDER / entry["archive"],
        tuple(FOLDER / name for name in entry["references"]),
        entry["format"],
        tuple(FOLDER / name for name in entry["expected"]),
    )
    for entry in json.loads((FOLDER / "vectors.json").read_text())
]
