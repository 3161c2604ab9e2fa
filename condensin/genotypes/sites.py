"""The queries on genotypes that need no calls: samples, contigs and the table of variants."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from condensin.core.arrays import Ints
from condensin.core.errors import not_found
from condensin.core.ragged import Table, to_bytes
from condensin.genotypes.facts import PLACES
from condensin.genotypes.scanner import FIELDS, GenotypeScanner
from condensin.genotypes.states import tiles_of
from condensin.index.regions import Regions
from condensin.index.selection import Selection
from condensin.interchange.vcf import vcf_sites
from condensin.interchange.vcf.vcf_parse import no_lines
from condensin.kind.archive import Archive
from condensin.kind.tables import field_list, in_asked_order, join_tables, with_row_column

if TYPE_CHECKING:
    import pysam


class Sites(Archive):
    """The half of `Genotypes` that knows its header and its variants."""

    kind = "genotypes"
    _scanner: GenotypeScanner

    @property
    def samples(self) -> list[str]:
        """The samples' names. For PLINK files these are the IIDs."""
        return list(self._scanner.header.names)

    @property
    def header(self) -> "pysam.VariantHeader":
        """The VCF header, with a line for each contig, filter and key that the records use. It is a copy."""
        header = self._scanner.header
        names = [to_bytes(header.full_name(number)) for number in range(header.count)]
        return header.complete_vcf().with_samples(names).as_pysam(self._scanner.container.name)

    @property
    def pedigree(self) -> Table:
        """A row for each sample: family, father, mother, sex (1 male, 2 female) and phenotype, masked where unknown."""
        return self._scanner.header.pedigree()

    @property
    def contigs(self) -> dict[str, int | None]:
        """Each contig's length, or None if the header gives none."""
        return dict(self._scanner.contig_names())

    @property
    def fields(self) -> list[str]:
        """The INFO and FORMAT keys that the header declares or the records use, as "INFO/AF" and "FORMAT/DP"."""
        return list(self._scanner.keys.declared)

    @property
    def most_alleles(self) -> int:
        """The greatest number of alleles that any variant lists, REF included."""
        return self._scanner.most(lambda facts: facts.alleles)

    @property
    def chunks(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The heights and the widths of the tiles. A query costs least when it takes whole ones."""
        widths = tuple(len(tile.samples) for tile in tiles_of(self._scanner.container.part(0), None))
        runs = self._scanner.plan(Selection(self.rows), (), 1, "calls0" if widths else PLACES)
        return tuple(len(run.candidates()) for run in runs) or (0,), widths or (0,)

    def _batches(self, selection: Selection, fields: Sequence[str] | None) -> Iterator[Table]:
        scanner = self._scanner
        names = field_list(fields, FIELDS)
        for name in names:
            if name not in FIELDS and not (name.startswith("INFO/") and name in scanner.keys.declared):
                raise not_found(
                    "field", name, [*FIELDS, *(own for own in scanner.keys.declared if own.startswith("INFO/"))]
                )

        def empty() -> Table:
            part = scanner.container.part(0)
            return {name: scanner.column(name, part, np.zeros(0, vcf_sites.PLACE), no_lines()) for name in names}

        return in_asked_order(selection, scanner.tables(selection, with_row_column(selection, names)), empty)

    def variants(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, **options: Any
    ) -> Table:
        """A table of the selected variants. It takes `rows` and `fields`.

        The fields are contig, position (1-based), start, end, id, ref, alt, quality and filter, which is the default,
        and any INFO key as "INFO/AF".
        """
        return join_tables(self.batches(region, start, stop, **options))

    def find(self, ids: str | Sequence[str]) -> Ints:
        """The rows of the variants with this ID or marker name, or with each of these in turn."""
        return self._scanner.find(ids)

    def family(self, family_id: str) -> Ints:
        """The numbers of a family's samples."""
        families = self._scanner.header.families
        if str(family_id) not in families:
            raise not_found("family", str(family_id), families)
        return np.array(families[str(family_id)], np.int64)
