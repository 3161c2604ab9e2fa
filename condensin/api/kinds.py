"""The table of kinds."""

from condensin.alignments.kind import ALIGNMENTS
from condensin.genotypes.kind import GENOTYPES
from condensin.kind.protocol import Kind
from condensin.reads.kind import READS

KINDS: dict[str, Kind] = {kind.name: kind for kind in (ALIGNMENTS, GENOTYPES, READS)}
