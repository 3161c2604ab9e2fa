"""Kernels for tests, and a way through the stream coder and back."""

import hashlib
import inspect
from pathlib import Path

import numpy as np

import condensin
from condensin.codecs.blocks import Blocks, Spans
from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.codecs.entropy.events import CONTEXT_BITS, MAX_CONTEXT, VALUE_BITS, Events, stream_of
from condensin.codecs.entropy.model import Model
from condensin.codecs.entropy.stream_decoder import Decoding, StreamReader, get, open_block
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.ids import Codec
from condensin.codecs.qualities.quality_model import Reads
from condensin.compiling.kernels import kernel
from condensin.core.arrays import offsets_of, padded_copy
from condensin.core.pipeline import lone_job
from spec.reader.codecs.bundle import read_bundle
from spec.reader.codecs.model import read_model
from spec.reader.codecs.stream_decoder import StreamBlock


def local_kernel(function):
    """`kernel` for a test's own function. The cache sees only the package's imports, so the key is widened here."""
    package = Path(condensin.__file__).parent
    sources = [Path(inspect.getfile(function))]
    for folder in ("codecs", "compiling", "core"):
        sources += sorted((package / folder).rglob("*.py"))
    compiled = kernel(function)
    compiled._cache.name += hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    return compiled


def spans_of(data, sizes) -> Spans:
    bounds = offsets_of(sizes)
    return Spans(padded_copy(data[: bounds[-1]]), bounds[:-1].copy(), bounds[1:].copy())


def events_of(*blocks) -> Events:
    """Each block is a list of (stream, context, value)."""
    values = [(s << CONTEXT_BITS | context) << VALUE_BITS | value for block in blocks for s, context, value in block]
    return Events(np.array(values, np.int64), offsets_of([len(block) for block in blocks]))


def encoder_with(*codecs: Codec) -> StreamEncoder:
    return StreamEncoder(lambda stream: codecs, 3)


def reader_of(blocks: Blocks, names) -> StreamReader:
    model = Model.unpack(Bundle(blocks.shared["model"]))
    return StreamReader(Decoding(model.bind(names)), spans_of(blocks.data, blocks.sizes))


def coded(events: Events, names, codec=Codec.RANS) -> Blocks:
    return encoder_with(codec).encode(lone_job(), names, events)


def through_streams(events: Events, names) -> StreamReader:
    return reader_of(coded(events, names), names)


def second_reader_of(blocks: Blocks, names) -> StreamBlock:
    """The first block, as the specification's reader sees it."""
    model = read_model(read_bundle(blocks.shared["model"]))
    return StreamBlock(blocks.data[: blocks.sizes[0]].tobytes(), model, list(names))


def bundle_of(head, arrays) -> Bundle:
    """Each array is bytes, a list of integers, or None to leave it out."""
    stored = {}
    for name, values in arrays.items():
        if isinstance(values, bytes):
            stored[name] = np.frombuffer(values, np.uint8)
        elif values is not None:
            stored[name] = np.array(values, np.int64)
    return Bundle(pack_bundle(head, stored))


def qualities(lengths, alphabet, seed=0):
    """Reads of either mate and strand, with qualities in runs of three, so that contexts matter."""
    rng = np.random.default_rng(seed)
    bounds = offsets_of(lengths)
    text = np.repeat(rng.choice(alphabet, bounds[-1] // 3 + 1).astype(np.uint8), 3)[: bounds[-1]]
    flags = rng.choice([0, 1, 128, 129], len(lengths)).astype(np.uint8)
    return padded_copy(text), Reads(bounds[:-1], np.diff(bounds), flags)


def planes_of(states):
    """The two bit planes of one variant's states."""
    states = np.pad(np.array(states, np.uint8), (0, -len(states) % 64))
    return np.packbits([states & 1, states >> 1], axis=1, bitorder="little").view(np.int64)


@local_kernel
def _ask_again(reader, events, out):
    for block in range(len(events.bounds) - 1):
        open_block(reader, block)
        for at in range(events.bounds[block], events.bounds[block + 1]):
            event = events.values[at]
            out[at] = event >> VALUE_BITS << VALUE_BITS | get(
                reader, stream_of(event), event >> VALUE_BITS & MAX_CONTEXT
            )


def decoded(blocks: Blocks, names, like: Events) -> list[int]:
    """The events that the blocks give when they are asked for the streams and contexts of `like`."""
    reader = reader_of(blocks, names)
    out = np.zeros_like(like.values)
    _ask_again(reader.record, like, out)
    return out.tolist()
