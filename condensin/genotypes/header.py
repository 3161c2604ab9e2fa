"""What a genotype archive knows besides its rows: its samples and their pedigree, and the types of its fields."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from condensin.core.arrays import Ints
from condensin.core.errors import DamagedArchiveError, InputError, UsageError, not_found, warn
from condensin.core.ragged import Ragged, Table, to_bytes, to_text
from condensin.format.reader import Container
from condensin.genotypes.facts import TITLED_FAM, CohortFacts, VariantFacts
from condensin.index.selection import Rows, resolve_indexes
from condensin.interchange.plink import subjects
from condensin.interchange.vcf.sample_lines import SampleFile
from condensin.interchange.vcf.vcf_header import COLUMNS, Declaration, VcfHeader
from condensin.interchange.vcf.vcf_values import HAS_LISTS, HAS_OTHERS

Samples: TypeAlias = Rows | str | Sequence[str]
"""Samples as users give them: by name, or as rows are."""
PLINK_LINES = (
    b"##fileformat=VCFv4.3",
    b'##INFO=<ID=CM,Number=1,Type=Float,Description="Genetic position">',
    b'##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
)


PLINK_HEADER = VcfHeader(b"\n".join([*PLINK_LINES, COLUMNS, b""]))


class Header:
    def __init__(self, container: Container) -> None:
        self._container = container
        self.bundle = container.header()
        self.is_plink = "vcf" not in self.bundle
        self.count = container.facts(CohortFacts).samples
        if self.is_plink:
            self.has_families = True
            self.subjects = self._stored_subjects()
            self.vcf = PLINK_HEADER
        else:
            self.vcf = VcfHeader(self.bundle.bytes("vcf").tobytes())
            file = SampleFile.stored(self.vcf) if container.origin.format in ("pgen", "bgen") else None
            self.subjects = (
                file.subjects() if file else [[b"0", name, b"0", b"0", b"0", b"-9"] for name in self.vcf.samples]
            )
            self.has_families = file is not None and file.columns()[0] is not None
        if not self.vcf.column_line:
            raise DamagedArchiveError("its header has no #CHROM line")
        if len(self.subjects) != self.count:
            raise DamagedArchiveError("its header and its manifest disagree on the number of samples")
        self.names = list(
            map(to_text, (subject[1] for subject in self.subjects) if self.is_plink else self.vcf.samples)
        )

    def _stored_subjects(self) -> list[list[bytes]]:
        name = self._container.name
        try:
            rows = [words for _, words in subjects.subject_lines(self.bundle.bytes("subjects").tobytes(), name)]
        except InputError:
            raise DamagedArchiveError("its list of subjects makes no sense") from None
        if TITLED_FAM in self._container.root.features:
            return rows[1:]
        if rows and subjects.is_title(rows[0]):
            warn(
                f"the first subject of {name} looks like a title row, which release 1.0 took for a subject, so the "
                "others may have their neighbours' calls; unpack the archive, and pack those files again"
            )
        return rows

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

    def resolve_listed(self, names: Sequence[str] | None) -> Ints | None:
        """As `view` takes them: a ^ before the first name stands for all samples but these."""
        if (
            not isinstance(names, list | tuple)
            or not names
            or not str(names[0]).startswith("^")
            or names[0] in self._numbers
        ):
            return self.resolve(names)
        left_out = self.resolve([name for name in (names[0][1:], *names[1:]) if name])
        return np.setdiff1d(np.arange(self.count), [] if left_out is None else left_out)

    @property
    def has_info(self) -> bool:
        return any(not key.startswith(("PVAR_", "BGEN_")) for key in self._met("INFO"))

    def pedigree(self) -> Table:
        def column(place: int) -> Ragged:
            return Ragged.from_strings(None if row[place] == b"0" else to_text(row[place]) for row in self.subjects)

        sex = np.array([subjects.sex_of(row[subjects.SEX]) or 0 for row in self.subjects], np.int8)
        phenotype = np.array([subjects.phenotype_of(row[subjects.PHENOTYPE]) for row in self.subjects], float)
        families = Ragged.from_strings(to_text(row[0]) if self.has_families else None for row in self.subjects)
        is_unknown = np.isnan(phenotype) | (phenotype == -9)
        if np.isin(phenotype[~is_unknown], (0, 1, 2)).all():  # controls are 1 and cases 2, so PLINK takes 0 as unknown
            is_unknown |= phenotype == 0
        return {
            "family": families,
            "father": column(subjects.FATHER),
            "mother": column(subjects.MOTHER),
            "sex": np.ma.array(sex, mask=sex == 0),
            "phenotype": np.ma.array(phenotype, mask=is_unknown),
        }

    @cached_property
    def families(self) -> dict[str, list[int]]:
        families: dict[str, list[int]] = {}
        for number, subject in enumerate(self.subjects if self.has_families else []):
            families.setdefault(to_text(subject[0]), []).append(number)
        return families

    @cached_property
    def contigs(self) -> dict[str, int | None]:
        met = (name for part in self._container.parts() for name in part.facts(VariantFacts).contigs)
        return self.vcf.contigs | {name: None for name in met if name not in self.vcf.contigs}

    def _met(self, kind: str) -> dict[str, int]:
        met: dict[str, int] = {}
        for part in self._container.parts():
            for key, traits in part.facts(VariantFacts).keys[kind].items():
                met[key] = met.get(key, 0) | traits
        return {key: traits for key, traits in met.items() if key not in ("", ".")}

    def types(self, kind: str) -> dict[str, Declaration]:
        """Each INFO or FORMAT key's declaration. One that the header lacks is given the type that its values have."""
        inferred = {}
        for key, traits in self._met(kind).items():
            number = "." if traits & HAS_LISTS else "1"
            if traits & HAS_OTHERS or (kind == "FORMAT" and not traits):
                inferred[key] = Declaration(number, "String")
            else:
                inferred[key] = Declaration(number, "Integer") if traits else Declaration("0", "Flag")
        return inferred | self.vcf.declarations(kind)

    @property
    def filters(self) -> list[str]:
        """PASS, those that the header declares, and any others that the records use."""
        declared = [entry["ID"] for entry in self.vcf.entries("FILTER")]
        return list(dict.fromkeys(["PASS", *declared, *sorted(self._met("FILTER"))]))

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
