"""A `.psam` or `.sample` file as lines of a VCF header, one for each subject, from which it comes back exactly."""

import codecs
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import accumulate
from typing import NamedTuple

from condensin.core.errors import InputError
from condensin.core.ragged import to_bytes
from condensin.interchange.vcf.vcf_header import VcfHeader, check_sample_count
from condensin.interchange.vcf.vcf_making import escaped, quoted, unquoted

TITLES = (
    (b"FID", b"ID_1"),
    (b"IID", b"ID_2", b"ID"),
    (b"PAT", b"FATHER"),
    (b"MAT", b"MOTHER"),
    (b"SEX",),
    (b"PHENO1", b"PHENO", b"PHENOTYPE"),
)
"""What the six columns of a `.fam` are called."""
UNKNOWN = (b"0", b"0", b"0", b"0", b"0", b"-9")
PSAM = "psam"
OXFORD = "sample"


class SampleFile(NamedTuple):
    form: str
    """PSAM or OXFORD"""
    head: bytes
    """All that comes before the first subject."""
    lines: list[bytes]
    """Each subject's, with its end and any blank lines after it."""

    @classmethod
    def parse(cls, form: str, text: bytes, name: str) -> "SampleFile":
        mark = codecs.BOM_UTF8 if text.startswith(codecs.BOM_UTF8) else b""
        lines = re.findall(rb"\s*\S[^\r\n]*(?:\s*[\r\n]|\s*\Z)", text[len(mark) :])
        count = (
            2 if form == OXFORD else next((k for k, line in enumerate(lines) if line.lstrip()[:1] != b"#"), len(lines))
        )
        check_sample_count(len(lines) - count, name)
        file = cls(form, mark + b"".join(lines[:count]), lines[count:])
        if not file.lines:
            raise InputError(f"{name} lists no subject")
        columns = file.columns()
        if columns[1] is None:
            raise InputError(f"{name} has no column of the subjects' IDs")
        needed = max(column or 0 for column in columns) + 1
        titles = len(file._titles())
        for number, line in enumerate(file.lines, 1):
            if fault := _fault_of(line, needed, titles):
                raise InputError(f"{name}: subject {number:,} {fault}")
        return file

    @classmethod
    def stored(cls, header: VcfHeader) -> "SampleFile | None":
        """The file of just the header's samples, if it has one."""
        lines = {entry["ID"]: entry.get("Line") for entry in header.entries("SAMPLE")}
        own = [lines.get(sample_id(name).decode()) for name in header.samples]
        for entry in header.entries("sampleFile") if all(own) else ():
            return cls(entry["ID"], unquoted(entry.get("Head", "")), [unquoted(line or "") for line in own])
        return None

    def _titles(self) -> list[bytes]:
        heads = [
            words for line in self.head.removeprefix(codecs.BOM_UTF8).upper().splitlines() if (words := line.split())
        ]
        if self.form == PSAM:
            heads = [[words[0][1:], *words[1:]] for words in heads if words[0] in (b"#FID", b"#IID")]
        return [title.strip(b'"') for title in heads[0]] if heads else []

    def columns(self) -> list[int | None]:
        """Where each column of a `.fam` is."""
        titles = self._titles()
        if not titles:
            count = len(self.lines[0].split()) if self.lines else 0
            return [column if column < max(count, 5) else None for column in range(len(TITLES))]
        found = [next((titles.index(name) for name in names if name in titles), None) for names in TITLES]
        if found[1] is None and self.form == OXFORD:  # its first column is an ID, whatever it is called
            found[:2] = None, 0
        return found

    def subjects(self) -> list[list[bytes]]:
        """As the rows of a `.fam`."""
        columns = list(zip(self.columns(), UNKNOWN, strict=True))
        rows = (line.split() for line in self.lines)
        return [[unknown if at is None or at >= len(row) else row[at] for at, unknown in columns] for row in rows]

    def numbered_subjects(self) -> list[tuple[int, list[bytes]]]:
        """Each with the number of its line."""
        numbers = accumulate((len(text.splitlines()) for text in self.lines), initial=len(self.head.splitlines()) + 1)
        return list(zip(numbers, self.subjects(), strict=False))

    def names(self, file: str) -> list[bytes]:
        """Each subject's ID, after its family's if another has the same."""
        subjects = self.subjects()
        counts = Counter(subject[1] for subject in subjects)
        names = [subject[1] if counts[subject[1]] == 1 else b":".join(subject[:2]) for subject in subjects]
        for name, count in Counter(names).most_common(1):
            if count > 1:
                raise InputError(f"{file} lists the subject {name.decode(errors='replace')} twice")
        return names

    def without_parents(self, names: Collection[bytes]) -> "SampleFile":
        """With 0 for each parent who has one of these IDs."""
        columns = self.columns()[2:4]

        def cleared(line: bytes) -> bytes:
            places = iter(range(len(line)))
            return re.sub(rb"\S+", lambda word: b"0" if next(places) in columns and word[0] in names else word[0], line)

        return self._replace(lines=[cleared(line) for line in self.lines])

    def header_lines(self, names: Sequence[bytes]) -> list[bytes]:
        own = (
            b"##SAMPLE=<ID=%s,Line=%s>" % (sample_id(name), quoted(line))
            for name, line in zip(names, self.lines, strict=True)
        )
        return [b"##sampleFile=<ID=%s,Head=%s>" % (to_bytes(self.form), quoted(self.head)), *own]

    def text(self) -> bytes:
        ended = (line if line.endswith((b"\n", b"\r")) else line + b"\n" for line in self.lines[:-1])
        return b"".join([self.head, *ended, *self.lines[-1:]])


def _fault_of(line: bytes, needed: int, titles: int) -> str | None:
    """Why the first `needed` columns of a subject's line can't be trusted, under so many titles."""
    words = line.split()
    cells = [cell.strip() for cell in line.strip().split(b"\t")]
    if len(words) < needed:
        return f"has {len(words)} columns, and needs {needed}"
    if len(cells) == titles > 1:
        is_shifted = cells[:needed] != words[:needed]
        return "has an empty cell or one with a space, which would shift its columns" if is_shifted else None
    return f"has {len(words)} columns under {titles} titles" if len(words) > titles > 0 else None


def sample_id(name: bytes) -> bytes:
    """A sample's name, as it can stand for an ID in a header line."""
    return escaped(name, b' ",<=>')


def made_file(form: str, subjects: Sequence[Sequence[bytes]]) -> SampleFile:
    """From the rows of a `.fam`."""
    rows = [[b"_".join(word.split()) for word in subject[: len(TITLES)]] for subject in subjects]
    if form == PSAM:
        return SampleFile(form, b"#FID\tIID\tPAT\tMAT\tSEX\tPHENO1\n", [b"\t".join(row) + b"\n" for row in rows])
    lines = [b"%s %s 0 %s\n" % (row[0], row[1], row[4] if row[4] in (b"1", b"2") else b"NA") for row in rows]
    return SampleFile(form, b"ID_1 ID_2 missing sex\n0 0 0 D\n", lines)
