"""`info`: what an archive holds, and where its bytes went. It reads only the manifests, and needs no numba."""

from contextlib import closing
from typing import Any

from condensin.api.opening import open_container
from condensin.codecs.ids import Codec
from condensin.core.output import PathLike
from condensin.format.layout import INDEX, SHARED

LABELS = {int(codec): codec.label for codec in Codec}
SHOWN_FACTS = ("format", "files", "profile", "references", "samples", "paired", "quantization")


def info(archive: PathLike, *, storage_options: dict[str, Any] | None = None) -> dict[str, Any]:
    """A description that JSON can hold.

    It has `kind`, `format_version`, `records`, `bytes`, `parts`, `lossy` (a list), and `columns`, which maps each name
    to its `bytes` and `codecs`. `overhead` has the bytes of the models, the index and the container.
    """
    container = open_container(archive, storage_options)
    with closing(container.storage), container.untrusted:
        columns: dict[str, dict[str, Any]] = {}
        overhead = {"models": 0, "index": 0}
        placed: dict[str, int] = {}
        for part in container.parts():
            for name, column in part.facts["columns"].items():
                total = columns.setdefault(name, {"bytes": 0, "codecs": []})
                total["bytes"] += int(column["bytes"])
                total["codecs"] = list(
                    dict.fromkeys(total["codecs"] + [LABELS.get(n, f"codec {n}") for n in column["codecs"]])
                )
            for name, track in (("models", SHARED), ("index", INDEX)):
                overhead[name] += int(part.facts["tracks"].get(track, 0))
            for name, bases in part.facts.get("placed", {}).items():
                placed[name] = placed.get(name, 0) + int(bases)
        size = container.storage.size
        overhead["header and container"] = (
            size - sum(overhead.values()) - sum(column["bytes"] for column in columns.values())
        )
        return {
            "kind": container.kind,
            "format_version": "{}.{}".format(*container.version),
            "records": int(container.part_rows[-1]),
            "bytes": size,
            "parts": len(container.part_rows) - 1,
            "lossy": [str(loss) for loss in container.facts["lossy"]],
            **{name: container.facts[name] for name in SHOWN_FACTS if name in container.facts},
            **({"placed_bases": placed} if placed else {}),
            "columns": dict(sorted(columns.items(), key=lambda item: -item[1]["bytes"])),
            "overhead": overhead,
        }
