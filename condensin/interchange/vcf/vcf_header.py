"""The header of a VCF file."""

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from condensin.core.arrays import MAX_SAMPLES
from condensin.core.errors import InputError
from condensin.core.output import temporary_folder
from condensin.core.ragged import to_bytes, to_text
from condensin.interchange.inputs import Input, refuse_bare_returns

if TYPE_CHECKING:
    import pysam

COLUMNS = b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
USUAL_VERSION = b"##fileformat=VCFv4.2\n"
OTHER_SAMPLES = (
    "a second #CHROM line has other samples, or another order of them, as when files are joined with `cat`; "
    "join them with `bcftools concat` or `bcftools merge`"
)
_STRUCTURED = re.compile(rb"^##(\w+)=<(.*)>\s*$", re.MULTILINE)
_PAIR = re.compile(rb'\s*([^=,\s]+)\s*=\s*("(?:[^"\\]|\\.)*"|[^,]*)')


class Declaration(NamedTuple):
    number: str
    type: str

    @property
    def is_number(self) -> bool:
        return self.type in ("Integer", "Float")


def check_sample_count(count: int, name: str) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"{name} has {count:,} samples, which is past the limit of 10 million")


def _samples_of(column_line: bytes) -> list[bytes]:
    return column_line.rstrip(b"\t").split(b"\t")[9:]


def other_column_line(text: bytes, samples: list[bytes]) -> int:
    """Where a #CHROM line starts that doesn't name just these samples, or -1."""
    lines = re.finditer(rb"^(?:\xef\xbb\xbf)?#CHROM\t[^\r\n]*", text, re.MULTILINE)
    return next((line.start() for line in lines if _samples_of(line[0]) != samples), -1)


@dataclass(frozen=True)
class VcfHeader:
    data: bytes
    """All that comes before the first record."""

    @classmethod
    def read(cls, source: Input) -> "VcfHeader":
        refuse_bare_returns(source)
        mark = source.read(3) if source.peek(3) == codecs.BOM_UTF8 else b""
        header = cls(b"".join([mark, *source.read_header_lines(b"#\n\r")]))
        if not header._column_line:
            raise InputError(f"{source.name}, line {header.lines + 1}: a VCF header must end with its #CHROM line")
        if b"\t" not in header._column_line[0]:
            raise InputError(f"{source.name}: the columns of a VCF file must be separated by tabs")
        check_sample_count(header._column_line[0].count(b"\t") - 8, source.name)
        if (at := other_column_line(header.data, header.samples)) >= 0:
            line = header.data.count(b"\n", 0, at) + 1
            raise InputError(f"{source.name}, line {line:,}: {OTHER_SAMPLES}")
        return header

    @cached_property
    def _column_line(self) -> re.Match[bytes] | None:
        return re.search(rb"(?:^|(?<=\n)|(?<=^\xef\xbb\xbf))#CHROM[^\r\n]*", self.data)

    @property
    def column_line(self) -> bytes:
        return self._column_line[0] if self._column_line else b""

    @property
    def lines(self) -> int:
        return self.data.count(b"\n")

    @cached_property
    def samples(self) -> list[bytes]:
        return _samples_of(self.column_line)

    def entries(self, *kinds: str) -> list[dict[str, str]]:
        """The pairs of each `##kind=<...>` line of these kinds."""
        found = (dict(_PAIR.findall(body)) for name, body in _STRUCTURED.findall(self.data) if name.decode() in kinds)
        return [
            {to_text(key): to_text(value).strip() for key, value in pairs.items()} for pairs in found if b"ID" in pairs
        ]

    def declarations(self, kind: str) -> dict[str, Declaration]:
        return {
            entry["ID"]: Declaration(entry.get("Number", "."), entry.get("Type", "String"))
            for entry in reversed(self.entries(kind))
        }

    def declared(self) -> dict[str, Declaration]:
        """By names such as "INFO/AF"."""
        return {f"{kind}/{key}": own for kind in ("INFO", "FORMAT") for key, own in self.declarations(kind).items()}

    @cached_property
    def contigs(self) -> dict[str, int | None]:
        lengths = {entry["ID"]: entry.get("length", "") for entry in self.entries("contig")}
        return {
            name: int(length) if length.isascii() and length.isdigit() else None for name, length in lengths.items()
        }

    def with_samples(self, samples: list[bytes]) -> "VcfHeader":
        assert self._column_line
        start, end = self._column_line.span()
        columns = [COLUMNS, b"FORMAT", *samples] if samples else [COLUMNS]
        return VcfHeader(self.data[:start] + b"\t".join(columns) + self.data[end:])

    def without_keys(self, kind: str, keys: Collection[str]) -> "VcfHeader":
        """The header, less its declarations of some INFO or FORMAT keys."""
        names = b"|".join(re.escape(to_bytes(key)) for key in keys)
        pattern = rb"(?m)^##%s=<(?:[^\n\"]*,)?\s*ID=(?:%s)\s*[,>][^\n]*\n" % (kind.encode(), names)
        return VcfHeader(re.sub(pattern, b"", self.data)) if keys else self

    def with_lines(self, lines: list[bytes]) -> "VcfHeader":
        """The header with more lines, given without their ends, before its #CHROM line."""
        assert self._column_line
        start = self._column_line.start()
        ending = b"\r\n" if b"\r\n" in self.data else b"\n"
        return VcfHeader(self.data[:start] + b"".join(line + ending for line in lines) + self.data[start:])

    @property
    def meta_lines(self) -> list[bytes]:
        return [line for line in self.data.removeprefix(codecs.BOM_UTF8).splitlines() if line.startswith(b"##")]

    def for_htslib(self) -> bytes:
        """With a version, and without a byte order mark, blank lines, comments or carriage returns."""
        text = b"\n".join([*self.meta_lines, self.with_samples(self.samples).column_line, b""])
        return text if text.startswith(b"##fileformat") else USUAL_VERSION + text

    def as_pysam(self, name: str) -> "pysam.VariantHeader":
        """`name` is that of its archive."""
        import pysam

        with temporary_folder(None) as folder:
            path = Path(folder, "header.vcf")
            path.write_bytes(self.for_htslib())
            try:
                with pysam.VariantFile(str(path)) as file:
                    return file.header.copy()
            except (ValueError, OSError):
                raise InputError(
                    f"htslib refuses the header of {name}, as it does if two samples have one name"
                ) from None
