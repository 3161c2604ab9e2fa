"""`info`: what an archive holds, and where its bytes went. It reads only the manifests, and needs no numba."""

from collections import Counter, defaultdict
from contextlib import closing
from typing import Any

from condensin.api.opening import open_checked
from condensin.codecs.ids import Codec
from condensin.core.output import PathLike
from condensin.format.layout import INDEX, SHARED
from condensin.format.table import find_table
from condensin.kind.facts import PlacementFacts, originals_of

LABELS = {int(codec): codec.label for codec in Codec}
SHOWN_FACTS = ("format", "files", "selection", "profile", "references", "samples", "paired", "quantization")


def info(archive: PathLike, *, storage_options: dict[str, Any] | None = None) -> dict[str, Any]:
    """A description that JSON can hold.

    It has `kind`, `format_version`, `records`, `bytes`, `parts`, `lossy` (a list), and `columns`, which maps each name
    to its `bytes` and `codecs`. `overhead` has the bytes of the models, the index, any parity and the
    container. `md5` has those of the compressed originals.
    """
    container = open_checked(archive, storage_options)
    with closing(container):
        sizes: Counter[str] = Counter()
        codecs: dict[str, dict[str, None]] = defaultdict(dict)
        overhead = {"models": 0, "index": 0}
        placed: Counter[str] = Counter()
        for part in container.parts():
            for name, column in part.layout.columns.items():
                sizes[name] += column.bytes
                codecs[name] |= dict.fromkeys(LABELS.get(number, f"codec {number}") for number in column.codecs)
            overhead["models"] += part.layout.tracks.get(SHARED, 0)
            overhead["index"] += part.layout.tracks.get(INDEX, 0)
            placed.update(part.facts(PlacementFacts).placed)
        originals = originals_of(container)
        found = find_table(container.storage)
    size = container.storage.size
    if found and found[1] < size:
        overhead["parity"] = size - found[1]
    overhead["header and container"] = size - sum(overhead.values()) - sizes.total()
    manifest = container.facts.json
    return {
        "kind": container.root.kind,
        "format_version": "{}.{}".format(*container.root.version),
        "records": container.rows,
        "bytes": size,
        "parts": len(container.contents.parts),
        "lossy": container.origin.lossy,
        **{name: manifest[name] for name in SHOWN_FACTS if name in manifest},
        **({"md5": [own.md5 for own in originals]} if any(own.md5 for own in originals) else {}),
        **({"deflater": [own.deflater for own in originals]} if any(own.deflater for own in originals) else {}),
        **({"placed_bases": dict(placed)} if placed else {}),
        "columns": {name: {"bytes": size, "codecs": list(codecs[name])} for name, size in sizes.most_common()},
        "overhead": overhead,
    }
