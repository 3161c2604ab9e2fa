"""A `.pvar` file as VCF's first eight columns and some header lines, from which it comes back exactly."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes

from condensin.core.errors import InputError
from condensin.interchange.inputs import Input, refuse_bare_returns
from condensin.interchange.vcf.vcf_header import COLUMNS, VcfHeader
from condensin.interchange.vcf.vcf_making import escaped, quoted, unquoted

SITE_COLUMNS = COLUMNS[1:].split(b"\t")
BIM_COLUMNS = [b"CHROM", b"ID", b"CM", b"POS", b"ALT", b"REF"]
INFO_LINES = (
    b'##INFO=<ID=PVAR_CM,Number=1,Type=Float,Description="Genetic position">',
    b'##INFO=<ID=PVAR_PR,Number=0,Type=Flag,Description="The .pgen marks REF as provisional">',
    b'##INFO=<ID=PVAR_LINE,Number=1,Type=String,Description="The line of the .pvar, where it is spelt unusually">',
)
_OWN_INFO = re.compile(rb"(?:^|;)PVAR_(CM|PR|LINE)(?:=([^;]*))?(?=;|$)")
_HEAD_LINE = b"##pvarLine="


@dataclass(frozen=True)
class PvarLayout:
    head: bytes
    """All that comes before the first variant."""
    columns: list[bytes]
    separator: bytes = b"\t"
    ending: bytes = b"\n"

    @classmethod
    def read(cls, source: Input) -> "PvarLayout":
        refuse_bare_returns(source)
        mark = source.read(3) if source.peek(3) == codecs.BOM_UTF8 else b""
        head = b"".join(source.read_header_lines(b"#\n\r"))
        first = source.peek(1 << 16).partition(b"\n")[0]
        title = re.search(rb"(?m)^#(CHROM\s.*)", head) or re.search(rb"(?mi)^#(CHROM\s.*\bPOS\b.*)", head)
        untitled = [own for own in BIM_COLUMNS if own != b"CM" or len(first.split()) > 5]
        columns = title[1].upper().split() if title else untitled
        if missing := [column for column in SITE_COLUMNS[:5] if column not in columns]:
            raise InputError(f"{source.name} has no column {missing[0].decode()}")
        return cls(mark + head, columns, b"\t" if b"\t" in first else b" ", b"\r\n" if first.endswith(b"\r") else b"\n")

    @classmethod
    def of_header(cls, header: VcfHeader) -> "PvarLayout":
        """The layout that the header has kept, or else VCF's own."""
        for entry in header.entries("pvar"):
            lines = header.meta_lines
            first = next(number for number, line in enumerate(lines) if line.startswith(b"##pvar="))
            head = (
                unquote_to_bytes(line.removeprefix(_HEAD_LINE)) if line.startswith(_HEAD_LINE) else line + b"\n"
                for line in lines[first + 1 :]
            )
            columns, separator, ending = (unquoted(entry.get(key, "")) for key in ("Columns", "Separator", "Ending"))
            return cls(b"".join(head), columns.split(), separator, ending)
        unwanted = (b"##fileformat=", b"##FORMAT=", b"##SAMPLE=", b"##sampleFile=", b"##bgen")
        return cls(
            b"\n".join([*(line for line in header.meta_lines if not line.startswith(unwanted)), COLUMNS, b""]),
            SITE_COLUMNS,
        )

    def header_lines(self) -> list[bytes]:
        """They must be the last before the #CHROM line."""
        values = map(quoted, (b" ".join(self.columns), self.separator, self.ending))
        head = (
            line[:-1] if re.fullmatch(rb"##(?!pvar|fileformat)[^\r]*\n", line) else _HEAD_LINE + escaped(line)
            for line in self.head.splitlines(keepends=True)
        )
        return [*INFO_LINES, b"##pvar=<ID=layout,Columns=%s,Separator=%s,Ending=%s>" % tuple(values), *head]

    def _words(self, line: bytes) -> list[bytes]:
        by_tabs = line.strip().split(b"\t")
        return by_tabs if len(by_tabs) == len(self.columns) else line.split()

    def site(self, line: bytes, is_provisional: bool) -> bytes:
        """VCF's columns for a line."""
        named = dict(zip(self.columns, self._words(line), strict=False))
        columns = [named.get(column, b".") for column in SITE_COLUMNS]
        added = [b"PVAR_CM=" + escaped(named[b"CM"], b";")] if b"CM" in named else []
        added += [b"PVAR_PR"] * is_provisional
        site = _with_info(columns, added)
        if self.line(site) == line and not _OWN_INFO.search(columns[-1]):
            return site
        columns[-1] = _OWN_INFO.sub(b"", columns[-1]).lstrip(b";") or b"."
        return _with_info(columns, [*added, b"PVAR_LINE=" + escaped(line, b" ,;=")])

    def line(self, site: bytes) -> bytes:
        """The reverse of `site`."""
        named = dict(zip(SITE_COLUMNS, site.split(b"\t"), strict=False))
        if b"PVAR_" in site:
            own = dict(_OWN_INFO.findall(named[b"INFO"]))
            if b"LINE" in own:
                return unquote_to_bytes(own[b"LINE"])
            named[b"CM"] = unquote_to_bytes(own.get(b"CM", b"0"))
            named[b"INFO"] = _OWN_INFO.sub(b"", named[b"INFO"]) or b"."
        return self.separator.join([named.get(column, b".") for column in self.columns]) + self.ending

    def lines(self, source: Input) -> Iterator[bytes]:
        """Each variant's line, with any blank lines after it. The head has been read."""
        held = b""
        number = self.head.count(b"\n")
        while line := source.read_line():
            number += 1
            if line.isspace():
                held += line
                continue
            if len(self._words(line)) < len(self.columns):
                raise InputError(f"{source.name}, line {number:,}: a variant needs {len(self.columns)} columns")
            if held.strip():
                yield held
                held = b""
            held += line
        if held.strip():
            yield held

    def allele_count(self, line: bytes) -> int:
        return 2 + self._words(line)[self.columns.index(b"ALT")].count(b",")


def _with_info(columns: list[bytes], added: list[bytes]) -> bytes:
    return b"\t".join([*columns[:-1], b";".join(added if added and columns[-1] == b"." else [columns[-1], *added])])


def is_provisional(site: bytes) -> bool:
    return b"PVAR_PR" in site and b"PR" in dict(_OWN_INFO.findall(site.split(b"\t")[7]))
