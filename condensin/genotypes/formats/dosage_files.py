"""What PGEN and BGEN share. Both are stored as the VCF that they stand for, and libraries read and write them."""

import contextlib
import importlib
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from zstandard import ZstdError

from condensin.codecs.checksum import digests_of
from condensin.core.arrays import Array
from condensin.core.errors import InputError, UsageError, missing_extra
from condensin.core.output import Outputs, is_stream, temporary_folder
from condensin.genotypes import matrices
from condensin.genotypes.exporter import Export, Variants
from condensin.genotypes.fields import FieldQuery
from condensin.genotypes.formats import vcf
from condensin.genotypes.grid import Grid
from condensin.genotypes.scanner import GenotypeScanner
from condensin.index.selection import Selection
from condensin.interchange.inputs import Input
from condensin.interchange.plink import markers
from condensin.interchange.sinks import CallingSink
from condensin.interchange.vcf.sample_lines import SampleFile, made_file
from condensin.interchange.vcf.vcf_dropping import drop_info
from condensin.interchange.vcf.vcf_parse import SITE, SITE_END
from condensin.kind.comparing import MismatchError, Original
from condensin.kind.export import Printed, Request

MOST_CELLS = 1 << 20
"""How many a thread takes at a time, since each becomes several doubles."""


def library(name: str, format: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise missing_extra(format.upper(), name, format) from None


def plain_path(source: Input, format: str) -> str:
    if is_stream(source.path) or source.compression:
        raise InputError(
            f"{source.name}: {format.upper()} is read only from a file that is neither piped nor compressed"
        )
    return source.path


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """A library's complaint about a file becomes ours."""
    try:
        yield
    except (
        RuntimeError,
        ValueError,
        IndexError,
        OverflowError,
        MemoryError,
        StopIteration,
        zlib.error,
        ZstdError,
    ) as error:
        raise InputError(f"{name} can't be read: {str(error).strip()}") from None


class Row(NamedTuple):
    """A variant on its way out."""

    site: bytes
    alleles: Array
    """(samples, ploidy), as `Genotypes.calls` has them."""
    phased: Array
    fields: dict[str, Array]
    """Those of the format's keys that it has values for, as (samples, values)."""

    @property
    def name(self) -> str:
        return b":".join(self.site.split(b"\t", 2)[:2]).decode(errors="replace")

    @property
    def allele_count(self) -> int:
        return 2 + self.site.split(b"\t", 5)[4].count(b",")


class DosageExport(Export):
    def __init__(self, scanner: GenotypeScanner, request: Request, keys: tuple[str, ...]) -> None:
        """`keys` are the FORMAT fields that the format can hold."""
        super().__init__(scanner, request)
        self.is_native = self.source == request.format.name
        self.vcf_header = vcf.header_for(self, is_complete=False)
        declared = {name.removeprefix("FORMAT/") for name in scanner.keys.declared if name.startswith("FORMAT/")}
        self._keys = [key for key in keys if key in declared - self.dropped["FORMAT"]]
        if others := declared - {"GT", *keys} - self.dropped["FORMAT"]:
            self.lost.add(f"the FORMAT fields {', '.join(sorted(others))}")
        if not len(self.samples):
            raise UsageError(f"{request.format.name} needs at least one sample")
        if request.is_compressed(request.paths[0]):
            raise UsageError(f"{request.format.name} has a compression of its own, so leave out the .gz")
        request.is_whole &= not self.header.is_plink
        self._printer = vcf.Printer(self)
        self.scratch_folder = (
            None if is_stream(request.paths[0]) else os.path.dirname(os.path.abspath(request.paths[0]))
        )
        """For the libraries' files, which are as large as the output."""

    def sample_file(self, form: str) -> SampleFile:
        stored = SampleFile.stored(self.vcf_header)
        if stored and stored.form == form:
            return stored
        if stored:
            self.lost.add("the further columns of the sample file")
        return made_file(form, self.subject_rows())

    def _rows(self, variants: Variants) -> Printed:
        count, samples = variants.states.matrix.shape
        ploidy = max(2, self.scanner.most(lambda facts: facts.ploidy))
        alleles = np.empty((count, samples, ploidy), np.int16)
        matrices.fill_alleles(variants.states, alleles)
        phased = np.empty((count, samples), bool)
        matrices.fill_phases(variants.states, phased)
        selection = Selection(self.selection.span, rows=variants.rows + variants.part.first_row)
        grid = Grid(selection, count, None, self.chosen, samples, None)
        fields = {
            key: np.atleast_3d(FieldQuery(self.scanner, key, lambda: grid).array(np.float64, None))
            for key in self._keys
        }
        lines = markers.as_vcf(variants.lines) if self.header.is_plink else variants.lines
        if self.dropped["INFO"]:
            lines = drop_info(lines, [key.encode() for key in self.dropped["INFO"]])
        rows = [
            Row(
                lines.text[start:end].tobytes(),
                alleles[k],
                phased[k],
                {key: field[k] for key, field in fields.items() if not np.isnan(field[k]).all()},
            )
            for k, (start, end) in enumerate(lines.spans[:, [SITE, SITE_END]].tolist())
        ]
        return Printed([rows], digests_of([self._printer.print(variants, True)] if self.request.is_whole else []))

    def each_row(self, use: Callable[[Row], None]) -> None:
        def use_all(rows: list[Row]) -> None:
            for row in rows:
                use(row)

        self.write(self._rows, [CallingSink(use_all)], MOST_CELLS)


def _same_text(ours: str, source: Input) -> bool:
    with contextlib.closing(Input(ours)) as own:
        return all(left == right for left, right in zip_longest(own.pieces(), source.pieces()))


def compare_written(
    scanner: GenotypeScanner, original: Original, numbers_of: Callable[[list[str]], Iterable[tuple[Any, ...]]]
) -> None:
    """Write the files again. Their text must be the same, and so must all that `numbers_of(paths)` reads in them."""
    format = original.format
    with temporary_folder(None) as folder:
        paths = [os.path.join(folder, f"again{extension}") for extension in format.companions]
        with Outputs(False) as outputs:
            format.code().write(scanner, Request(scanner.select(), paths, format, outputs, is_whole=True))
        for path, source in zip(paths[1:], original.sources[1:], strict=False):
            if not os.path.exists(path) or not _same_text(path, source):
                raise MismatchError(f"{source.name} differs")
        theirs = numbers_of([source.path for source in original.sources])
        for number, (own, other) in enumerate(zip_longest(numbers_of(paths), theirs, fillvalue=())):
            if len(own) != len(other) or not all(map(_same, own, other)):
                raise MismatchError(f"variant {number:,} differs" if number else "the headers differ")


def _same(left: Any, right: Any) -> bool:
    return np.array_equal(left, right, equal_nan=True) if isinstance(left, np.ndarray) else bool(left == right)
