"""Kernels for tests, and a way through the stream coder and back."""

import hashlib
import inspect
from pathlib import Path

import numpy as np

import condensin
from condensin.codecs.blocks import Blocks, Spans
from condensin.codecs.bundle import Bundle
from condensin.codecs.entropy.events import CONTEXT_BITS, MAX_CONTEXT, VALUE_BITS, Events, stream_of
from condensin.codecs.entropy.model import Model
from condensin.codecs.entropy.stream_decoder import Decoding, StreamReader, get, open_block
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import kernel
from condensin.core.arrays import offsets_of, padded_copy
from condensin.core.pipeline import lone_job


def local_kernel(function):
    """`kernel` for a test's own function. The cache sees only the package's imports, so the key is widened here."""
    package = Path(condensin.__file__).parent
    sources = [Path(inspect.getfile(function)), *sorted([*package.glob("core/*.py"), *package.glob("codecs/*.py")])]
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


def through_streams(events: Events, names) -> StreamReader:
    return reader_of(encoder_with(Codec.RANS).encode(lone_job(), names, events), names)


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
    reader, out = reader_of(blocks, names), np.zeros_like(like.values)
    _ask_again(reader.record, like, out)
    return out.tolist()
