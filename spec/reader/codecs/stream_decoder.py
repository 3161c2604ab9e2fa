"""The stream block, with rANS and Huffman (codecs/stream_decoder.md)."""

from functools import cached_property

from ..conventions import Cursor, Unsupported, check, unzigzag
from .events import value_of
from .integer_codes import Bits, read_golomb, read_mov, varint
from .mixed_streams import StreamMixer
from .model import GAMMA, GOLOMB, HUFFMAN, MIXED, MOV, RANS, RICE, ZSTD, Model, Stream, Table
from .zstd import optional_frame


class StreamBlock:
    def __init__(self, data: bytes, model: Model, names: list[str]) -> None:
        self.streams = {name: model.get(name) or Stream() for name in names}
        self.numbers = {name: number for number, name in enumerate(names)}
        cursor = Cursor(data)
        sizes = [varint(cursor) for _ in range(3)]

        self.words = Cursor(cursor.take(sizes[0]))
        self.state = self.words.uint(min(8, sizes[0]))
        check(self.state < 1 << 63, "a rANS state is out of range")
        self.bits = Bits(cursor.take(sizes[1]))
        self.mixed = cursor.take(sizes[2])
        self.sums = dict.fromkeys(names, 1)

        plain = Cursor(optional_frame(cursor.rest()))
        sizes_of = {name: varint(plain) if plain.data else 0 for name in names if self.streams[name].codec == ZSTD}
        self.plain = {name: Cursor(plain.take(size)) for name, size in sizes_of.items()}

    @cached_property
    def mixer(self) -> StreamMixer:
        return StreamMixer(self.mixed)

    def get(self, name: str, context: int) -> int:
        stream = self.streams[name]
        codec = stream.codec
        if codec == RANS:
            return value_of(self.rans_token(stream.table_for(context)), self.bits)
        if codec == HUFFMAN:
            return value_of(self.huffman_token(stream.table_for(context)), self.bits)
        if codec == MIXED:
            return value_of(self.mixer.token(self.numbers[name], context, stream.table_for(context)), self.bits)
        if codec in (GOLOMB, RICE):
            value = read_golomb(self.bits, stream.parameter)
        elif codec == GAMMA:
            value = read_mov(self.bits, 1) - 1
        elif codec == MOV:
            value = read_mov(self.bits, self.sums[name]) - self.sums[name]
            self.sums[name] += value
        elif codec == ZSTD:
            value = varint(self.plain[name])
        else:
            raise Unsupported(f"stream {name!r} has the unknown codec {codec}")
        check(0 <= value < 1 << 34, "a stream's value is out of range")
        return value

    def get_signed(self, name: str, context: int) -> int:
        return unzigzag(self.get(name, context))

    def rans_token(self, table: Table) -> int:
        slot = self.state & 32767
        entry = table.entry_at(slot)
        self.state = table.frequencies[entry] * (self.state >> 15) + slot - table.starts[entry]
        if self.state < 1 << 31 and self.words.left():
            self.state = (self.state << 32) | self.words.uint(4)
        return table.tokens[entry]

    def huffman_token(self, table: Table) -> int:
        entry = table.entry_at(self.bits.peek(15))
        self.bits.skip(16 - table.frequencies[entry].bit_length())
        return table.tokens[entry]
