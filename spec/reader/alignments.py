"""The groups of an alignment archive, and how a BAM record is rebuilt (alignments.md)."""

from collections.abc import Container

from .bowtie import bowtie_line
from .codecs.bundle import Bundle
from .codecs.fields import GIVEN, TEXT, FieldReader
from .codecs.matches import Matcher
from .codecs.mismatches import BY_QUALITY, MISMATCH_STREAMS, RANKED, apply_mismatches, read_mismatches, resolve_ranks
from .codecs.nucleotides import NIBBLES
from .codecs.pieces import PIECE_STREAMS
from .codecs.stream_decoder import StreamBlock
from .container import Archive, Part, join_text
from .conventions import Cursor, check, little
from .index import Block, first_word, key_span
from .placement import placed_reads
from .qualities import read_qualities
from .records import ALIGNING, TAKES_READ, Alignment, Cigar
from .reference import Fasta, FlatReference, Reference, contig_pages
from .remapping import MARK_STREAMS, Given, read_given
from .tag_columns import GUIDED, read_column, read_series, read_sources, repeated
from .tags import read_tags, tag_fields

MATE_STREAMS = ["mate link", "mate form", "mate contig", "mate start", "mate length", "mate quirks"]
BASE_STREAMS = [*MISMATCH_STREAMS, "mismatches site", "bases inserted", "bases loose", "bases matched"]
NAME_FIELDS = [("", GIVEN), ("name text", TEXT)]


def read_contigs(header: bytes) -> list[tuple[bytes, int]]:
    """Each contig's name and length, from a BAM header."""
    cursor = Cursor(header)
    check(cursor.take(4) == b"BAM\1", "the header isn't BAM's")
    cursor.take(cursor.uint(4))
    return [(cursor.take(cursor.uint(4))[:-1], cursor.uint(4)) for _ in range(cursor.uint(4))]


def read_mates(block: StreamBlock, reads: list[Alignment]) -> None:
    for row, read in enumerate(reads):
        flag = read.flag
        context = ((flag & 63) | ((flag >> 2) & 64) | ((flag >> 4) & 128)) * 2 + (read.partner >= 0)
        if link := block.get("mate link", context):
            reads[row + link].partner = row
            if read.partner < 0:
                read.partner = row + link
        form = block.get("mate form", 2 * context + (read.partner >= 0))
        where, how = form & 3, (form >> 2) & 3

        if where == 0:  # nowhere
            contig, start = -1, -1
        elif where == 1:  # at the partner
            check(read.partner >= 0, "a read's mate is at a partner that it lacks")
            contig, start = reads[read.partner].contig, reads[read.partner].start
        elif where == 2:  # on this contig
            contig, start = read.contig, read.start + block.get_signed("mate start", 2 * context)
        else:
            contig, start = block.get("mate contig", 0) - 1, block.get_signed("mate start", 2 * context + 1)
        read.mate_contig, read.mate_start = contig, start

        end = reads[read.partner].end if where == 1 else start + read.end - read.start
        guess = min(max(read.end, end) - min(read.start, start), (1 << 31) - 1)
        if read.start > start or (read.start == start and flag & 16):
            guess = -guess
        if how == 3:
            guess += block.get_signed("mate length", 4 * ((context >> 5) & 1) + where)
        read.template_length = (0, guess, -guess, guess)[how]

        if form & 16:
            quirks = [block.get("mate quirks", k) for k in range(4)]
            read.bin, read.filler, read.long_at, read.long_span = quirks[0] - 1, quirks[1], quirks[2] - 1, quirks[3]


def read_names(reader: FieldReader, reads: list[Alignment]) -> None:
    for row, read in enumerate(reads):
        if 0 <= read.partner < row:
            read.name = reads[read.partner].name
        else:
            reader.start_row()
            read.name = reader.text(reader.fields[1])
            check(len(read.name) <= 254, "a name is too long")


def read_sites(block: StreamBlock, reads: list[Alignment]) -> None:
    histories, changes = [0] * 65536, [0] * 65536  # a history of 0 means no site
    for read in reads:
        for operation, span, offset, position in read.walk():
            for k in range(span if operation in ALIGNING else 0):
                s, change = (position + k) & 65535, read.mismatches.get(offset + k, 0)
                history = histories[s]
                if history and not change and block.get("mismatches site", history):
                    change = read.mismatches[offset + k] = changes[s]
                agrees = history != 0 and change == changes[s]
                if 1 <= change <= 3 and not agrees and history.bit_count() <= 1:
                    histories[s], changes[s] = 1, change
                else:
                    histories[s] = ((history << 1) | agrees) & 63


def read_loose(block: StreamBlock, matcher: Matcher, stream: str, given: list[int | None]) -> bytearray:
    """`given` has, for each base of a run, its code or None."""
    codes, history = bytearray(), 0
    for code in given:
        if code is None:
            if expected := matcher.prediction():
                code = block.get("bases matched", 16 * expected + (history & 15))
            else:
                code = block.get(stream, history)
            matcher.learn(code & 3)
            history = ((history << 2) | (code & 3)) & 0x3FFF
        codes.append(code & 15)
    return codes


def read_bases(block: StreamBlock, schema: Bundle, reads: list[Alignment], reference: Reference, given: Given) -> None:
    """Gives each read its mismatches and its bases, which under form 38 are only a draft."""
    form = schema.head["mismatches"]
    is_draft = form == BY_QUALITY
    read_mismatches(block, form, schema.integers["pairs"] if form == RANKED else [], reads, 0 if is_draft else 16)
    if schema.head["pileup"]:
        check(not is_draft, "mismatches by quality have a pileup")
        read_sites(block, reads)
    matcher = Matcher(schema.head["matches"])
    for row, read in enumerate(reads):
        bases = bytearray()
        for operation, span, offset, position in read.walk():
            if operation in ALIGNING:
                bases += reference.codes(read.contig, position, span)
            elif operation in TAKES_READ:
                known = [given.get((row, offset + k)) for k in range(span)]
                bases += read_loose(block, matcher, "bases inserted" if operation == 1 else "bases loose", known)
        read.bases = bytes(bases)
        if not is_draft:
            apply_mismatches(read)


def read_alignment_qualities(part: Part, block: Block, reads: list[Alignment], repeats: Container[int]) -> None:
    lengths = [0 if row in repeats else read.length * read.has_qualities for row, read in enumerate(reads)]
    if block["codec"] == GUIDED:
        for read, qualities in zip(
            reads, read_series(part, block, "", block.read(), reads, lengths, True), strict=True
        ):
            read.qualities = qualities
        return
    mates = [(read.flag >> 7) & 1 for read in reads]
    all_bases = []
    for read, length in zip(reads, lengths, strict=True):
        turned = bytes(code ^ 3 for code in reversed(read.bases)) if read.flag & 16 else read.bases
        all_bases.append(bytes(code & 7 for code in turned[:length]))
    for read, qualities in zip(reads, read_qualities(part, block, lengths, mates, all_bases), strict=True):
        read.qualities = qualities[::-1] if read.flag & 16 else qualities


def usual_bin(read: Alignment) -> int:
    for shift, first in ((14, 4681), (17, 585), (20, 73), (23, 9), (26, 1)):
        if read.start >> shift == (read.end - 1) >> shift:
            return (first + (read.start >> shift)) & 0xFFFF
    return 0


def cigar_words(cigar: Cigar) -> bytes:
    return b"".join(little((span << 4) | operation, 4) for operation, span in cigar)


def bam_record(read: Alignment) -> bytes:
    cigar, tags = read.cigar, read.tags
    if read.long_at >= 0:
        tags = tags[: read.long_at] + b"CGBI" + little(len(cigar), 4) + cigar_words(cigar) + tags[read.long_at :]
        cigar = [(4, read.length), (3, read.long_span)]
    check(len(cigar) < 1 << 16 and read.filler < 16, "a record doesn't fit BAM")
    nibbles = [NIBBLES[code] for code in read.bases] + [read.filler]
    body = b"".join(
        [
            little(read.contig, 4),
            little(read.start, 4),
            little(len(read.name) + 1, 1),
            little(read.mapq, 1),
            little(read.bin if read.bin >= 0 else usual_bin(read), 2),
            little(len(cigar), 2),
            little(read.flag, 2),
            little(read.length, 4),
            little(read.mate_contig, 4),
            little(read.mate_start, 4),
            little(read.template_length, 4),
            read.name + b"\0",
            cigar_words(cigar),
            bytes((nibbles[k] << 4) | nibbles[k + 1] for k in range(0, read.length, 2)),
            read.qualities if read.has_qualities else b"\xff" * read.length,
            tags,
        ]
    )
    return little(len(body), 4) + body


class AlignmentPart:
    """Decodes a part's rows. Each method takes a block of the lead group."""

    LEAD = "placement"

    def __init__(self, part: Part, fasta: Fasta) -> None:
        self.part, self.fasta, self.contigs = part, fasta, read_contigs(part.archive.header.data["bam"])
        self.pages = contig_pages(part.group("reference"), self.contigs, fasta)
        self.flat = FlatReference(part, "mapped", fasta)

    def contig_names(self) -> list[bytes]:
        return [name for name, _ in self.contigs]

    def placed(self, lead: Block) -> list[Alignment]:
        reads = placed_reads(self.part, lead)
        check(all(-1 <= read.contig < len(self.contigs) for read in reads), "a contig isn't in the header")
        return reads

    def details(self, lead: Block) -> tuple[Block, dict[str, bytes]]:
        details = self.part.group("details").beside(lead)
        remapping = ["detached", "runs", "pieces"] if "pieces.size" in details.columns else []
        later = ["repeats"] if "repeats.model" in details.columns else []
        for number, (_, form, _) in enumerate(self.part.shared(details["schema"]).head.get("columns", [])):
            later += [f"c{number}", f"c{number}s"] if form <= 1 else [f"c{number}"]
        return details, details.sections("mates", "names", *remapping, "bases", "tags", *later)

    def named(self, lead: Block, details: Block, sections: dict[str, bytes]) -> list[Alignment]:
        part, reads = self.part, self.placed(lead)
        read_mates(part.streams(sections["mates"], details["mates.model"], MATE_STREAMS), reads)
        check(all(-1 <= read.mate_contig < len(self.contigs) for read in reads), "a contig isn't in the header")
        names = part.fields(sections["names"], details["names.model"], details["schema"], "names", NAME_FIELDS)
        read_names(names, reads)
        return reads

    def decode(self, lead: Block) -> list[Alignment]:
        part, (details, sections) = self.part, self.details(lead)
        reads, schema = self.named(lead, details, sections), part.shared(details["schema"])

        def streams(section: str, names: list[str]) -> StreamBlock:
            return part.streams(sections[section], details[section + ".model"], names)

        given: Given = {}
        if "pieces" in sections:
            detached, runs = streams("detached", MARK_STREAMS), streams("runs", MARK_STREAMS)
            given = read_given(detached, runs, streams("pieces", PIECE_STREAMS), self.flat, reads)
        sources = read_sources(streams("repeats", ["repeats source"]), reads) if "repeats" in sections else {}
        given |= {(row, k): 0 for row in sources for k in range(reads[row].length)}
        consensus = [part.group("consensus")[details["consensus.first"] + k] for k in range(details["consensus.count"])]
        reference = Reference(self.pages, contig_pages(consensus, self.contigs, self.fasta))
        read_bases(streams("bases", BASE_STREAMS), schema, reads, reference, given)
        read_alignment_qualities(part, part.group("qualities").beside(lead), reads, sources)
        for row, source in sources.items():
            if reads[row].has_qualities:
                reads[row].qualities = repeated(reads[row], source, source.qualities, False)
        if schema.head["mismatches"] == BY_QUALITY:
            for read in reads:
                resolve_ranks(read)
                apply_mismatches(read)
        for row, source in sources.items():
            reads[row].bases = repeated(reads[row], source, source.bases, True)

        listed = enumerate(schema.head.get("columns", []))
        columns = [(column[0], read_column(part, details, sections, k, column, reads)) for k, column in listed]
        keys = schema.head["tags"]
        tags = part.fields(sections["tags"], details["tags.model"], details["schema"], "tags", tag_fields(keys))
        read_tags(tags, keys, reads, reference, columns)
        return reads

    def spans(self, lead: Block) -> list[list[tuple[int, int]]]:
        """The spans of keys of each row."""
        return [[key_span(read.contig, read.start, read.end)] if read.contig >= 0 else [] for read in self.placed(lead)]

    def names(self, lead: Block) -> list[list[bytes]]:
        """The names of each row, as the name index has them."""
        return [[first_word(read.name)] for read in self.named(lead, *self.details(lead))]


def unpack_alignments(archive: Archive, fasta: Fasta, rows: int | None) -> list[bytes]:
    is_bowtie, shares = archive.format == "bowtie", []
    for part in archive.parts(rows):
        decoder, records, lines = AlignmentPart(part, fasta), bytearray(), bytearray()
        for lead, count in part.wanted_blocks(decoder.LEAD):
            for read in decoder.decode(lead)[:count]:
                records += bam_record(read)
                if is_bowtie:
                    lines += bowtie_line(read, decoder.contigs)
        part.check_content([bytes(records)])
        shares.append(bytes(lines if is_bowtie else records))
    return [join_text(shares) if is_bowtie else archive.header.data["bam"] + b"".join(shares)]
