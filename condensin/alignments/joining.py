"""The header of alignment archives that are joined."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from condensin.alignments.packer import packed_header
from condensin.core.errors import InputError, warn
from condensin.core.ragged import to_text
from condensin.format.reader import Container
from condensin.interchange.sam import bam


def _checksums(header: bam.Header) -> dict[bytes, bytes]:
    """The M5 of each contig that has one."""
    lines = (line for line in header.sam_text.splitlines() if line.startswith(b"@SQ"))
    contigs = ({field[:2]: field[3:] for field in line.split(b"\t")} for line in lines)
    return {contig.get(b"SN", b""): contig[b"M5"].lower() for contig in contigs if b"M5" in contig}


def join_headers(containers: Sequence[Container]) -> bytes:
    """The first archive's header, with the lines that the others add."""
    if len(containers) > 1 and "drop:names" in containers[0].origin.lossy:
        warn(
            "each archive numbered its dropped names from 1, so unrelated reads share a name in the join, and tools "
            "will take them for mates; join the archives with their names, and drop the names afterwards"
        )
    first, *others = (bam.Header.stored(container.header().bytes("bam")) for container in containers)

    def identity(line: bytes) -> bytes:
        found = re.search(rb"\tID:[^\t]*", line)
        return line[:3] + found[0] if found and not line.startswith(b"@CO") else line

    known = {identity(line): line for line in first.sam_text.splitlines()}
    added = []
    checksums = _checksums(first)
    for container, header in zip(containers[1:], others, strict=True):
        names = f"{containers[0].name} and {container.name}"
        for ours, theirs in zip_longest(first.contigs, header.contigs):
            if ours != theirs:
                shown = " and ".join(f"{to_text(c[0])} of {c[1]:,} bases" if c else "none" for c in (ours, theirs))
                raise InputError(f"{names} can't be joined: their contigs differ ({shown})")
        for contig, checksum in _checksums(header).items():
            if checksums.setdefault(contig, checksum) != checksum:
                raise InputError(f"{names} can't be joined: their contigs differ (the M5 of {to_text(contig)})")
        for line in (line for line in header.sam_text.splitlines() if not line.startswith((b"@HD", b"@SQ"))):
            if identity(line) not in known:
                added.append(known.setdefault(identity(line), line) + b"\n")
            elif known[identity(line)] != line and line.startswith(b"@RG"):
                raise InputError(f"{names} can't be joined: they describe one read group differently: {to_text(line)}")
            elif known[identity(line)] != line:  # IDs must stay unique
                added.append(known.setdefault(line, b"@CO\t" + line) + b"\n")
    return packed_header(
        bam.Header.build(first.sam_text + b"".join(dict.fromkeys(added)), first.contigs) if added else first
    )
