"""Groups whose blocks are typed fields and nothing else, with a model and a schema."""

from collections.abc import Sequence
from typing import Any

from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.entropy.stream_decoder import StreamReader
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.features import PLAIN_TEXT
from condensin.codecs.fields.field_planning import FieldEncoder
from condensin.codecs.fields.fields import PLAIN, Field, FieldSet, Items
from condensin.core.pipeline import Job
from condensin.format.reader import BlockTable
from condensin.kind.options import PackOptions
from condensin.kind.sections import open_streams


class FieldGroup:
    def __init__(self, options: PackOptions, prefix: str = "fields", level: int | None = None) -> None:
        """`prefix` starts the names of the schema's arrays. `level` is zstd's, if not the usual one."""
        self._fields = FieldEncoder(plain=options.profile == "fast")
        self._prefix = prefix
        self._streams = StreamEncoder(options.stream_codecs, level or options.zstd_level)

    def code(self, job: Job, fields: Sequence[Field], items: Items) -> tuple[Blocks, dict[str, Any]]:
        """The blocks, and the arrays that their schema must have."""
        usage = Usage()
        chosen, events = self._fields.encode(job, fields, items, usage)
        blocks = self._streams.encode(job, chosen.streams, events)
        blocks.usage.merge(usage)
        if (chosen.table["spelling"] == PLAIN).any():
            blocks.needs.add(PLAIN_TEXT)
        return blocks, chosen.arrays(self._prefix)

    def encode(self, job: Job, fields: Sequence[Field], items: Items, head: Any = None) -> Blocks:
        """The blocks, with a schema of their own."""
        blocks, arrays = self.code(job, fields, items)
        blocks.shared["schema"] = pack_bundle(head, arrays)
        return blocks


def open_fields(table: BlockTable, fields: FieldSet) -> StreamReader:
    """Read some blocks of such a group."""
    return open_streams(table, table.group.part.read(table)[0], "model", lambda: fields.streams, table.first("schema"))
