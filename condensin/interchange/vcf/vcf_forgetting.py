"""Takes every mention of some subjects out of a VCF header."""

import re
from collections.abc import Collection

from condensin.core.errors import warn
from condensin.core.ragged import to_text
from condensin.interchange.vcf.sample_lines import SampleFile, sample_id
from condensin.interchange.vcf.vcf_header import VcfHeader

_NEEDED = re.compile(
    rb"(\xef\xbb\xbf)?(#CHROM|##(fileformat|contig|INFO|FORMAT|FILTER|ALT|sampleFile|pvar|pvarLine|bgen)=)"
)
_OWN_LINE = re.compile(rb'##(?:SAMPLE|bgenSample)=<ID=([^,>]*),(?:Line|Name)=".*">')
_WORD = re.compile(rb"[A-Za-z0-9]+")
SHORTEST_SOUGHT = 4
"""A shorter name would turn up by chance in the lines that can't be dropped."""


class _Finder:
    """Finds names wherever no letter or digit adjoins them, as in `/data/NA12878.bam`."""

    def __init__(self, names: Collection[bytes]) -> None:
        self._by_word: dict[bytes, list[bytes]] = {}
        for name in names:
            self._by_word.setdefault(max(_WORD.findall(name), key=len, default=b""), []).append(name)

    def first_in(self, line: bytes) -> bytes | None:
        names = (name for word in dict.fromkeys([b"", *_WORD.findall(line)]) for name in self._by_word.get(word, ()))
        return next((name for name in names if name and name in line), None)


def without_subjects(header: VcfHeader, names: Collection[bytes]) -> VcfHeader:
    """The header's #CHROM line lacks them already. Any other line that names one is dropped, if it can be."""
    finder = _Finder(names)
    kept = {sample_id(name) for name in header.samples}
    file = SampleFile.stored(header)
    parents = {*names, *(name.rpartition(b":")[2] for name in names)} - set(header.samples)
    cleared = file.without_parents(parents).header_lines(header.samples)[1:] if file else []
    replaced = dict(zip(map(sample_id, header.samples), cleared, strict=False))
    lines = []
    for line in header.data.splitlines(keepends=True):
        if own := _OWN_LINE.match(line):
            if own[1] in kept:
                lines.append(replaced[own[1]] + b"\n" if file and line.startswith(b"##SAMPLE") else line)
        elif _NEEDED.match(line):
            name = None if line.startswith(b"#CHROM") else finder.first_in(line)
            if name and len(name) >= SHORTEST_SOUGHT:
                warn(f"{to_text(name)} is still named in a header line that is needed: {to_text(line[:60].strip())}")
            lines.append(line)
        elif not finder.first_in(line):
            lines.append(line)
    return VcfHeader(b"".join(lines))
