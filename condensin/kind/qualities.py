"""The quality column of alignments and raw reads: which codec it gets, and when its model is replaced."""

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Blocks, Spans, Usage
from condensin.codecs.ids import Codec
from condensin.codecs.qualities import quality_mixed, quality_rans
from condensin.codecs.qualities.quality_model import QualityModel, Reads
from condensin.codecs.qualities.quality_rans import hand_out, line_up
from condensin.codecs.qualities.quality_training import Sample, train_qualities
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Bytes, Ints, offsets_of, padded
from condensin.core.errors import DamagedArchiveError, UnsupportedArchiveError
from condensin.core.pipeline import Job
from condensin.format.reader import BlockTable
from condensin.kind.options import PackOptions
from condensin.kind.sections import load_shared

COLUMN = "qualities"
BY_PROFILE = {"fast": Codec.ZSTD, "default": Codec.QUALITY_RANS, "max": Codec.QUALITY_MIXED}
CHECKED = 120_000
"""How many qualities of each batch are tried against the model in use."""


@kernel
def _line_up(text: Bytes, reads: Reads, line: Bytes) -> None:
    """Leave the reads' qualities in `line`, back to back and as they were sequenced."""
    line_up(text, reads, 0, len(reads.starts), line)


@kernel
def _hand_out(line: Bytes, reads: Reads, out: Bytes) -> None:
    """The reverse of `_line_up`."""
    hand_out(line, reads, 0, len(reads.starts), out)


class QualityEncoder:
    def __init__(
        self,
        options: PackOptions,
        column: str = COLUMN,
        codec: Codec | None = None,
        wide_from: int = quality_rans.WIDE_FROM,
    ) -> None:
        self._wide_from = wide_from
        self._column = column
        self._codec = codec or (*options.chosen(column, BY_PROFILE.values()), BY_PROFILE[options.profile])[0]
        self._level = 1 if options.profile == "fast" else options.zstd_level
        self._model: QualityModel | None = None
        self._usual_bits = 0.0
        self.uses_bases = self._codec == Codec.QUALITY_MIXED

    def encode(self, job: Job, text: Bytes, reads: Reads, bounds: Ints, bases: Bytes) -> Blocks:
        """`bases` holds each read's codes where `text` holds its qualities. Only the mixed codec looks at them."""
        edges = offsets_of(reads.lengths)[bounds]
        codec = self._codec if edges[-1] else Codec.ZSTD
        model = None
        with job.turn(self):
            if codec != Codec.ZSTD:
                model = self._settle(text, reads, int(edges[-1]))
        if model is None:
            line = padded(edges[-1])
            _line_up(text, reads, line)
            data, frames = zstd.compress_each(line, edges, self._level)
            sizes = np.diff(frames)
        elif codec == Codec.QUALITY_MIXED:
            data, sizes = quality_mixed.encode(model, text, reads, bounds, bases)
        else:
            data, sizes = quality_rans.encode(model, text, reads, bounds, wide_from=self._wide_from)
        blocks = Blocks(data, sizes, Usage(), index={"codec": np.full(len(sizes), int(codec))})
        if model is None:
            blocks.index["model"] = np.full(len(sizes), -1)
        else:
            blocks.shared["model"] = model.packed
        if edges[-1]:
            blocks.usage.add(self._column, int(sizes.sum()), [codec])
        return blocks

    def _settle(self, text: Bytes, reads: Reads, total: int) -> QualityModel:
        sample = Sample(text, reads, CHECKED)
        if self._model is not None:
            bits, refitted = sample.bits_under(self._model)
            worth = 8 * len(self._model.packed) * sample.size / total
            if bits < 1.01 * refitted + worth and bits < 1.15 * self._usual_bits * sample.size + worth:
                return self._model
        model = train_qualities(text, reads)
        own = sample.bits_under(model)[0]
        self._usual_bits = own / sample.size
        if self._model is None or own + 8 * len(model.packed) * sample.size / total < 0.995 * bits:
            self._model = model
            model.packed, model.table_of, model.by_symbol  # noqa: B018 (built here, so that threads don't race to)
        return self._model


def needs_bases(table: BlockTable, prefix: str = "") -> bool:
    return table.first(f"{prefix}codec") in (Codec.QUALITY_MIXED, Codec.QUALITY_GUIDED)


def decode_qualities(
    table: BlockTable, spans: Spans, reads: Reads, bounds: Ints, bases: Bytes, out: Bytes, prefix: str = ""
) -> None:
    codec = table.first(f"{prefix}codec")
    if codec == Codec.ZSTD:
        line, edges = zstd.decompress_each(*spans)
        if not np.array_equal(edges, offsets_of(reads.lengths)[bounds]):
            raise DamagedArchiveError("a block has the wrong number of qualities")
        _hand_out(line, reads, out)
    elif codec == Codec.QUALITY_RANS or (codec == Codec.QUALITY_GUIDED and len(reads.guides)):
        quality_rans.decode(load_shared(table, f"{prefix}model", QualityModel.unpack), spans, reads, bounds, out)
    elif codec == Codec.QUALITY_MIXED:
        quality_mixed.decode(
            load_shared(table, f"{prefix}model", QualityModel.unpack), spans, reads, bounds, bases, out
        )
    else:
        raise UnsupportedArchiveError(f"the qualities have codec {codec}; upgrade condensin")
