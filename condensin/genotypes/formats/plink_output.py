"""What the writers of `.bed`, `.ped` and LINKAGE files share."""

import numpy as np

from condensin.codecs.calls.calls import States
from condensin.codecs.checksum import Digest
from condensin.core.arrays import Array, Bytes
from condensin.core.text import SPACE, TAB
from condensin.genotypes import matrices
from condensin.genotypes.exporter import Export
from condensin.genotypes.facts import PlinkFacts
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.plink import markers, subjects
from condensin.interchange.vcf.vcf_parse import Lines
from condensin.kind.export import WRONG_CONTENT, Request

HALF_MISSING = "half-missing calls, which are written as missing"
STRIPE_BYTES = 6 << 20
"""How much of a transposed matrix is held at a time."""


class PlinkExport(Export):
    def __init__(self, scanner: GenotypeScanner, request: Request) -> None:
        super().__init__(scanner, request)
        self.is_exact = request.is_whole and self.source == request.format.name
        request.is_whole = self.is_exact
        self.facts = scanner.container.part(0).facts(PlinkFacts)
        if not self.header.is_plink:
            self.lost.add("the header, QUAL, FILTER, INFO, and FORMAT fields other than GT")

    def pairs(self, states: States) -> Array:
        """(variants, samples, 2) alleles, as PLINK has them: a haploid call twice, and a longer one missing."""
        calls = np.empty((*states.matrix.shape, 3), np.int16)
        matrices.fill_alleles(states, calls)
        phased = np.empty(states.matrix.shape, bool)
        matrices.fill_phases(states, phased)
        is_haploid = calls[:, :, 1] == matrices.PADDING
        is_longer = calls[:, :, 2] != matrices.PADDING
        if phased.any():
            self.lost.add("phase")
        if (is_haploid & (calls[:, :, 0] >= 0)).any():
            self.lost.add("ploidy: haploid calls are written as homozygous")
        if is_longer.any():
            self.lost.add("calls of more than two alleles, which are written as missing")
        calls[:, :, 1][is_haploid] = calls[:, :, 0][is_haploid]
        calls[is_longer] = matrices.MISSING_ALLELE
        return np.ascontiguousarray(calls[:, :, :2])

    def subject_lines(self) -> list[bytes]:
        rows = self.subject_rows()
        if any(len(row[subjects.SUBJECT].split()) != 1 for row in rows):
            self.lost.add("white space in sample names, which is written as underscores")
        return [b" ".join(b"_".join(word.split()) or b"0" for word in row[: subjects.COLUMNS]) for row in rows]

    def marker_lines(self, lines: Lines, template: bytes) -> Bytes:
        """By their own templates if the export is exact. A VCF's words may have spaces, which PLINK's can't."""
        if self.header.is_plink:
            origin = markers.FROM_BED if self.source == "bed" else markers.FROM_PED
            return markers.print_markers(lines, b"" if self.is_exact else template, origin)
        text = markers.print_markers(lines, template.replace(b" ", b"\t"), markers.FROM_VCF)
        if (is_space := text == SPACE).any():
            text[is_space] = ord("_")
            self.lost.add("spaces in a variant's columns, which are written as underscores")
        if b" " in template:
            text[text == TAB] = SPACE
        return text

    def stored(self, name: str) -> bytes:
        """Text from the header that only an exact export writes."""
        bundle = self.header.bundle
        with self.scanner.container.naming_damage:
            return bundle.bytes(name).tobytes() if self.is_exact and name in bundle else b""

    def check_transposed(self, digest: Digest) -> None:
        if not self.request.losses and list(digest) != self.facts.transposed:
            raise self.scanner.container.damage(WRONG_CONTENT)
