"""What a genotype archive knows besides its rows: its samples and their pedigree, and the types of its fields."""

from functools import cached_property
from typing import Any

import numpy as np

from condensin.core.arrays import Ints
from condensin.core.errors import DamagedArchiveError, UsageError, not_found
from condensin.core.ragged import Ragged, Table, to_bytes, to_text
from condensin.format.reader import Container
from condensin.index.selection import resolve_indexes
from condensin.interchange.plink.plink import subject_rows
from condensin.interchange.vcf.vcf_header import COLUMNS, Declaration, VcfHeader

HAS_INTEGERS = 1
HAS_OTHERS = 2
HAS_LISTS = 4
PLINK_LINES = (
    b"##fileformat=VCFv4.3",
    b'##INFO=<ID=CM,Number=1,Type=Float,Description="Genetic position">',
    b'##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
)


class Header:
    def __init__(self, container: Container) -> None:
        self._container = container
        self.bundle = container.header()
        self.is_plink = "vcf" not in self.bundle
        self.count = int(container.facts["samples"])
        if self.is_plink:
            self.subjects = subject_rows(self.bundle.bytes("subjects").tobytes(), container.name)
            self.vcf = VcfHeader(b"\n".join([*PLINK_LINES, COLUMNS, b""]))
        else:
            self.vcf = VcfHeader(self.bundle.bytes("vcf").tobytes())
            self.subjects = [[b"0", name, b"0", b"0", b"0", b"-9"] for name in self.vcf.samples]
        if not self.vcf.column_line:
            raise DamagedArchiveError("its header has no #CHROM line")
        if len(self.subjects) != self.count:
            raise DamagedArchiveError("its header and its manifest disagree on the number of samples")
        self.names = [to_text(subject[1]) for subject in self.subjects]

    @cached_property
    def _numbers(self) -> dict[str, list[int]]:
        numbers: dict[str, list[int]] = {}
        for number, name in enumerate(self.names):
            numbers.setdefault(name, []).append(number)
        plain = set(numbers)
        for number, subject in enumerate(self.subjects if self.is_plink else []):
            if (full := to_text(b":".join(subject[:2]))) not in plain:
                numbers.setdefault(full, []).append(number)
        return numbers

    def full_name(self, number: int) -> str:
        """The sample's name, with its family if another has the same."""
        name = self.names[number]
        return f"{to_text(self.subjects[number][0])}:{name}" if self.is_plink and len(self._numbers[name]) > 1 else name

    def resolve(self, samples: Any) -> Ints | None:
        """Sample numbers from names, numbers, a slice or a mask. None stands for all."""
        if samples is None:
            return None
        samples = [samples] if isinstance(samples, str) else samples
        if (
            isinstance(samples, slice | range)
            or not np.ndim(samples)
            or not len(samples)
            or not isinstance(next(iter(samples)), str)
        ):
            return np.array(resolve_indexes(samples, self.count, "samples"), np.int64)
        numbers = []
        for name in samples:
            if not isinstance(name, str):
                raise UsageError("give samples as names or as numbers, not as both")
            if name not in self._numbers:
                raise not_found("sample", name, self._numbers)
            if len(self._numbers[name]) > 1:
                choices = sorted({self.full_name(number) for number in self._numbers[name]})
                cure = (
                    f"write {' or '.join(choices)}"
                    if len(choices) > 1
                    else f"use one of the numbers {self._numbers[name]}"
                )
                raise UsageError(f"more than one sample is called {name!r}; {cure}")
            numbers += self._numbers[name]
        return np.array(numbers, np.int64)

    def pedigree(self) -> Table:
        def column(place: int) -> Ragged:
            return Ragged.from_strings(None if row[place] == b"0" else to_text(row[place]) for row in self.subjects)

        def number(text: bytes) -> float:
            try:
                return float(text)
            except ValueError:
                return np.nan

        sex = np.array([{b"1": 1, b"2": 2, b"M": 1, b"F": 2}.get(row[4].upper(), 0) for row in self.subjects], np.int8)
        phenotype = np.array([number(row[5]) for row in self.subjects])
        families = Ragged.from_strings(to_text(row[0]) if self.is_plink else None for row in self.subjects)
        is_unknown = np.isnan(phenotype) | (phenotype == -9)
        if np.isin(phenotype[~is_unknown], (0, 1, 2)).all():  # controls are 1 and cases 2, so PLINK takes 0 as unknown
            is_unknown |= phenotype == 0
        masked = np.ma.array(sex, mask=sex == 0), np.ma.array(phenotype, mask=is_unknown)
        return {"family": families, "father": column(2), "mother": column(3), "sex": masked[0], "phenotype": masked[1]}

    @cached_property
    def families(self) -> dict[str, list[int]]:
        families: dict[str, list[int]] = {}
        for number, subject in enumerate(self.subjects if self.is_plink else []):
            families.setdefault(to_text(subject[0]), []).append(number)
        return families

    @cached_property
    def contigs(self) -> dict[str, int | None]:
        met = (str(name) for part in self._container.parts() for name in part.facts["contigs"])
        return self.vcf.contigs | {name: None for name in met if name not in self.vcf.contigs}

    def _met(self, kind: str) -> dict[str, int]:
        met: dict[str, int] = {}
        for part in self._container.parts():
            for key, traits in part.facts["keys"][kind].items():
                met[key] = met.get(key, 0) | traits
        return {key: traits for key, traits in met.items() if key not in ("", ".")}

    def types(self, kind: str) -> dict[str, Declaration]:
        """Each INFO or FORMAT key's declaration. One that the header lacks is given the type that its values have."""
        inferred = {}
        for key, traits in self._met(kind).items():
            type = (
                "String"
                if traits & HAS_OTHERS or (kind == "FORMAT" and not traits)
                else "Integer"
                if traits
                else "Flag"
            )
            inferred[key] = Declaration("0" if type == "Flag" else "." if traits & HAS_LISTS else "1", type)
        return inferred | self.vcf.declarations(kind)

    def complete_vcf(self) -> VcfHeader:
        """The VCF header with a line for every contig, filter and key that the records use, as BCF needs."""
        lines = [f"##contig=<ID={name}>" for name in self.contigs if name not in self.vcf.contigs]
        filters = {"PASS", *self.vcf.declarations("FILTER")}
        lines += [
            f'##FILTER=<ID={name},Description="Undeclared">' for name in self._met("FILTER") if name not in filters
        ]
        for kind in ("INFO", "FORMAT"):
            declared = self.vcf.declarations(kind)
            added = ((key, found) for key, found in self.types(kind).items() if key not in declared)
            lines += [
                f'##{kind}=<ID={key},Number={number},Type={type},Description="Undeclared">'
                for key, (number, type) in added
            ]
        return self.vcf.with_lines([to_bytes(line) for line in lines])
