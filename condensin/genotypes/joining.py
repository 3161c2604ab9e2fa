"""The header of genotype archives that are joined."""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.core.errors import InputError, warn
from condensin.core.ragged import to_text
from condensin.format.reader import Container
from condensin.genotypes.facts import TITLED_FAM, PlinkFacts
from condensin.genotypes.header import Header
from condensin.interchange.vcf.vcf_header import Declaration


def _identity(line: bytes) -> bytes:
    """What a header line declares, or the line itself."""
    found = re.match(rb"##\w+=<ID=[^,>]*|##fileformat=", line)
    return found[0] if found else line


def _warn_of_texts(container: Container, header: Header, types: dict[str, dict[str, Declaration]]) -> None:
    """A key that one archive doesn't declare takes the type that another gives it."""
    for kind, declared in types.items():
        for key, own in header.types(kind).items():
            if key in declared and declared[key].is_number and own.type == "String":
                warn(
                    f"{kind}/{key} is text in {container.name}, but another archive declares it as a number; "
                    "in the joined archive, queries give any value that isn't one as missing"
                )


def join_headers(containers: Sequence[Container]) -> bytes:
    """The first archive's header, with the lines that the others add."""
    first, *others = (Header(container) for container in containers)
    known = {_identity(line) for line in first.vcf.meta_lines}
    added = []
    lengths = {name: length for name, length in first.vcf.contigs.items() if length}
    types = {kind: first.vcf.declarations(kind) for kind in ("INFO", "FORMAT")}
    for container, header in zip(containers[1:], others, strict=True):
        refusal = f"{containers[0].name} and {container.name} can't be joined"
        if any(each.part(0).facts(PlinkFacts).transposed for each in (containers[0], container)):
            raise InputError(f"{refusal}: their files go by subject; unpack them as .bed or VCF, and pack those")
        if (TITLED_FAM in container.root.features) != (TITLED_FAM in containers[0].root.features):
            raise InputError(f"{refusal}: only one has a title row in its .fam")
        for number, pair in enumerate(zip_longest(first.subjects, header.subjects)):
            if pair[0] != pair[1]:
                shown = " and ".join(repr(to_text(b" ".join(row) if first.is_plink else row[1])) for row in pair)
                raise InputError(f"{refusal}: sample {number} differs ({shown})")
        for name, length in header.vcf.contigs.items():
            if length and lengths.setdefault(name, length) != length:
                raise InputError(f"{refusal}: contig {name} has {lengths[name]:,} and {length:,} bases")
        for kind, declared in types.items():
            for key, declaration in header.vcf.declarations(kind).items():
                if declared.setdefault(key, declaration) != declaration:
                    raise InputError(f"{refusal}: they declare {kind}/{key} differently")
        added += [line for line in header.vcf.meta_lines if _identity(line) not in known]
        known |= {_identity(line) for line in header.vcf.meta_lines}
    for container, header in zip(containers, (first, *others), strict=True):
        _warn_of_texts(container, header, types)
    if first.is_plink:  # what a file has in place of markers can't stand before those of another
        lead = next((container for container in containers if container.rows), containers[0])
        return lead.packed_header()
    # A file with no records may end inside its #CHROM line.
    is_unfinished = not first.vcf.data.endswith(b"\n") and any(other.rows for other in containers[1:])
    ending = b"\n" if is_unfinished else b""
    if not added and not ending:
        return containers[0].packed_header()
    return pack_bundle(None, {"vcf": np.frombuffer(first.vcf.with_lines(added).data + ending, np.uint8)})
