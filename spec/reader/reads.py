"""The groups of an archive of raw reads, and how FASTQ and FASTA are rebuilt (reads.md)."""

from bisect import bisect_right

from .codecs.fields import GIVEN, TEXT, FieldReader
from .codecs.letters import LETTER_STREAMS, letters_of, read_lengths, start_codes
from .codecs.path import PATH_HEAD_STREAMS, Graph, read_path_heads, read_tails
from .codecs.pieces import PIECE_STREAMS, fill_pieces, read_pieces
from .codecs.stretches import BASES_MIXED, LOOSE_STREAMS, ORDER_K, TWO_BIT, read_order_k, read_packed
from .codecs.zstd import optional_frame
from .container import Archive, Part
from .conventions import MAX_BLOCK_BASES, Cursor, Unsupported, check, decimal
from .index import Block, first_word, key_span
from .qualities import QUALITY_MIXED, ZSTD, read_qualities
from .records import Piece, RawRead
from .reference import Fasta, FlatReference

PATH, MAPPED = 43, 44
TITLE_FIELDS = [("", GIVEN)] + [(name, TEXT) for name in ("name first", "name second", "frame first", "frame second")]


def read_titles(reader: FieldReader, reads: list[RawRead], mates: int) -> None:
    for k, read in enumerate(reads):
        if k % mates == 0:
            reader.start_row()
        read.title = reader.text(reader.fields[1 + k % mates])
        read.frame = reader.text(reader.fields[3 + k % mates])


def raw_record(read: RawRead, title: bytes, has_qualities: bool) -> bytes:
    frame, source, text, skipped = Cursor(read.frame), Cursor(read.letters), bytearray(), 0
    while frame.left():
        step = frame.uint(1)
        if step == 1:
            text += title
        elif step == 2:
            text += source.rest()
        elif 3 <= step <= 5:
            count = frame.uint(4)
            check(0 < count <= source.left(), "a frame prints more than its read has")
            if step == 3:
                text += source.take(count)
            while step > 3 and source.left() > count:
                text += source.take(count) + (b"\n" if step == 4 else b"\r\n")
        elif step == 6:
            source = Cursor(read.qualities if has_qualities else b'"' * read.length)
            source.take(min(skipped, read.length))
            skipped = 1
        else:
            text.append(frame.uint(1) if step == 7 else step)
    return bytes(text)


class ReadPart:
    """Decodes a part's rows. Each method takes a block of the lead group."""

    LEAD = "bases"

    def __init__(self, part: Part, fasta: Fasta) -> None:
        self.part, self.flat = part, FlatReference(part, "reference", fasta)
        self.mates = 2 if part.archive.manifest["paired"] else 1
        self.graph: Graph | None = None

    def contig_names(self) -> list[bytes]:
        return self.flat.layout.names if self.part.manifest["keys"] == "regions" else []

    def measured(self, lead: Block) -> tuple[list[RawRead], dict[str, bytes]]:
        sections = lead.sections("lengths", "method", "loose")
        block = self.part.streams(sections["lengths"], lead["lengths.model"], LETTER_STREAMS)
        reads = read_lengths(block, lead["rows"], self.mates)
        check(sum(read.length for read in reads) <= MAX_BLOCK_BASES, "a block holds too many bases")
        return reads, sections

    def decode(self, lead: Block) -> list[RawRead]:
        part, (reads, sections) = self.part, self.measured(lead)
        if "method.codec" not in lead.columns and lead["loose.codec"] == ZSTD:
            plain = Cursor(optional_frame(sections["loose"]))
            for read in reads:
                read.letters = plain.take(read.length)
            plain.finish()
            self.fill_titles(lead, reads)
            return reads
        letters, tied_letter, tied_quality = part.shared(lead["alphabet"]).head
        qualities = part.group("qualities").beside(lead) if part.archive.manifest["qualities"] else None
        if qualities and qualities["codec"] != QUALITY_MIXED:
            self.fill_qualities(qualities, reads)
        for read in reads:
            start_codes(read, tied_quality)
        self.fill_codes(lead, sections, reads)
        if qualities and qualities["codec"] == QUALITY_MIXED:
            self.fill_qualities(qualities, reads)
        for read in reads:
            read.letters = letters_of(read, letters, tied_letter)
        self.fill_titles(lead, reads)
        return reads

    def fill_qualities(self, block: Block, reads: list[RawRead]) -> None:
        lengths, mates = [read.length for read in reads], [k % self.mates for k in range(len(reads))]
        found = read_qualities(self.part, block, lengths, mates, [read.codes for read in reads])
        for read, qualities in zip(reads, found, strict=True):
            read.qualities = qualities

    def fill_titles(self, lead: Block, reads: list[RawRead]) -> None:
        block = self.part.group("titles").beside(lead)
        reader = self.part.fields(block.read(), block["model"], block["schema"], "names", TITLE_FIELDS)
        read_titles(reader, reads, self.mates)

    def fill_codes(self, lead: Block, sections: dict[str, bytes], reads: list[RawRead]) -> None:
        method = lead.columns.get("method.codec")
        if method is None:
            self.fill_stretches(lead, sections["loose"], [Piece(read=read, length=read.length) for read in reads])
        elif method == MAPPED:
            pieces = self.pieces(lead, sections["method"], reads)
            fill_pieces(pieces, self.flat.codes)
            self.fill_stretches(lead, sections["loose"], [piece for piece in pieces if not piece.is_aligned])
        elif method == PATH:
            k, layout = lead["method.k"], self.flat.layout
            self.graph = self.graph or Graph(map(self.flat.codes, layout.starts, layout.lengths), k)
            check(k == self.graph.k, "blocks disagree about the length of heads")
            block = self.part.streams(sections["method"], lead["method.model"], PATH_HEAD_STREAMS)
            read_tails(sections["loose"], self.graph, read_path_heads(block, k, lead["rows"]), reads, self.mates)
        else:
            raise Unsupported(f"bases have the unknown method {method}")

    def pieces(self, lead: Block, data: bytes, reads: list[RawRead]) -> list[Piece]:
        block = self.part.streams(data, lead["method.model"], PIECE_STREAMS)
        return read_pieces(block, self.flat.layout, lead["anchoring"], reads, self.mates)

    def fill_stretches(self, lead: Block, data: bytes, stretches: list[Piece]) -> None:
        codec = lead["loose.codec"]
        if codec == TWO_BIT:
            read_packed(data, stretches)
        elif codec in (ORDER_K, BASES_MIXED):
            classes = self.part.shared(lead["loose.classes"]).data["classes"]
            read_order_k(self.part.streams(data, lead["loose.model"], LOOSE_STREAMS), codec, classes, stretches)
        else:
            raise Unsupported(f"bases have the unknown codec {codec}")

    def spans(self, lead: Block) -> list[list[tuple[int, int]]]:
        """The spans of keys of each row: one for each placed piece."""
        (reads, sections), starts = self.measured(lead), self.flat.layout.starts
        rows = {id(read): k // self.mates for k, read in enumerate(reads)}
        spans: list[list[tuple[int, int]]] = [[] for _ in range(lead["rows"])]
        for piece in self.pieces(lead, sections["method"], reads):
            if piece.is_aligned:
                contig = bisect_right(starts, piece.position) - 1
                start = piece.position - starts[contig]
                spans[rows[id(piece.read)]].append(key_span(contig, start, start + piece.length))
        return spans

    def names(self, lead: Block) -> list[list[bytes]]:
        """The names of each row, as the name index has them."""
        reads = [RawRead(0) for _ in range(lead["rows"] * self.mates)]
        self.fill_titles(lead, reads)
        names = [first_word(read.title) for read in reads]
        return [names[k : k + self.mates] for k in range(0, len(names), self.mates)]


def unpack_reads(archive: Archive, fasta: Fasta, rows: int | None) -> list[bytes]:
    files, has_qualities = len(archive.manifest["files"]), archive.manifest["qualities"]
    check(files == 1 or (files == 2 and archive.manifest["paired"]), "a bad number of files")
    is_numbered = "drop:names" in archive.manifest["lossy"]
    texts = [bytearray(archive.header.data[f"lead{file}"]) for file in range(files)]
    is_open = [False] * files  # whether a file's last record lacks its line end
    for part in archive.parts(rows):
        decoder, stored = ReadPart(part, fasta), [bytearray() for _ in range(files)]
        for lead, count in part.wanted_blocks(decoder.LEAD):
            for k, read in enumerate(decoder.decode(lead)[: count * decoder.mates]):
                file, record = k % files, raw_record(read, read.title, has_qualities)
                if is_open[file] and not stored[file]:
                    texts[file] += b"\n"
                stored[file] += record
                if is_numbered:
                    row = part.first_row + lead.first_row + k // decoder.mates
                    record = raw_record(read, decimal(row + 1), has_qualities)
                texts[file] += record
                is_open[file] = not (record.endswith(b"\n") and read.frame.endswith(b"\n"))
        if part.entry["rows"] or part.manifest["content"]:  # a part without rows may list none
            part.check_content([bytes(text) for text in stored])
    return [bytes(text) for text in texts]
