"""`condensin info`"""

import json
from collections.abc import Iterator
from typing import Any

import click

import condensin
from condensin.cli import common

BAR_WIDTH = 24


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    columns = facts.pop("columns") | {
        f"({name})": {"bytes": size, "codecs": []} for name, size in facts.pop("overhead").items()
    }
    placed = facts.pop("placed_bases", {})
    total = facts["bytes"]
    facts["lossy"] = facts["lossy"] or "no"
    for name, value in facts.items():
        value = (
            ", ".join(str(item or ("(a pipe)" if name == "files" else "-")) for item in value)
            if isinstance(value, list)
            else value
        )
        yield f"{name.replace('_', ' '):<16}{f'{value:,}' if type(value) is int else value}"
    for name, bases in placed.items():
        yield f"{'coded bases':<16}{bases / max(1, sum(placed.values())):6.1%}  {name}"
    yield ""
    width = max(map(len, columns))
    largest = max(column["bytes"] for column in columns.values())
    for name, column in columns.items():
        bar = "#" * round(BAR_WIDTH * column["bytes"] / largest)
        size = f"{column['bytes']:>14,} {column['bytes'] / total:6.1%}"
        yield f"{name:<{width}} {size} {bar:<{BAR_WIDTH}} {', '.join(column['codecs'])}".rstrip()


@click.command()
@common.archive
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.quiet
def info(archive: str, as_json: bool) -> None:
    """Show what an archive holds, and where its bytes went."""
    facts = condensin.info(archive)
    common.show(json.dumps(facts, indent=2) if as_json else "\n".join(map(common.printable, _lines(facts))))
