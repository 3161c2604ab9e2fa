"""Rows, their targets, and the JSON file of a suite."""

import contextlib
import json
import re
import statistics
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

BYTES, SECONDS, MEMORY, COUNT, BITS, RATIO = "bytes", "seconds", "memory", "count", "bits", "ratio"
SHARE, SPEED, GAIN = "share", "speed", "gain"
RIVALS = re.compile(
    "BAM|CRAM|plink|pgen|PGEN|BGEN|bgen|Zarr|xz|SPRING|fqzcomp|GTShark|bed-reader|bcftools|cyvcf2|pigz|gzip|vcf.gz"
)
"""The peers that are other tools, and not condensin under other conditions."""
LEVEL = 1.05
Measure = Callable[[], float]


def show(value: float | None, unit: str) -> str:
    if value is None:
        return "not measured"
    if unit == SECONDS:
        return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"
    if unit == SHARE:
        return f"{value:.2%}"
    if unit in (SPEED, GAIN):
        return f"{value / 1e6:,.0f} MB/s" if unit == SPEED else f"{value:.1f}x"
    if unit == MEMORY:
        return f"{value / 1e6:,.0f} MB" if value >= 1e8 else f"{value / 1e6:.3g} MB"
    return f"{value:.3f}" if unit in (BITS, RATIO) else f"{value:,.0f}"


@dataclass(frozen=True)
class Target:
    """A limit on condensin's figure, or on its ratio to the peer's."""

    text: str
    limit: float
    on_ratio: bool = True
    strict: bool = False
    is_floor: bool = False


def at_most(ratio: float) -> Target:
    return Target(f"ratio ≤ {ratio:.{2 if round(ratio, 2) == ratio else 3}f}", ratio)


def faster(times: float) -> Target:
    return Target(f"{times:g}x faster", 1 / times)


def smaller(times: float) -> Target:
    return Target(f"{times:g}x smaller", 1 / times)


def within(limit: float, unit: str) -> Target:
    return Target(f"≤ {show(limit, unit)}", limit, on_ratio=False)


def at_least(limit: float, unit: str) -> Target:
    return Target(f"≥ {show(limit, unit)}", limit, on_ratio=False, is_floor=True)


BELOW_PEER = Target("ratio < 1", 1, strict=True)


@dataclass
class Row:
    what: str
    unit: str
    ours: float | None
    peer: str
    theirs: float | None
    targets: Sequence[Target]

    @property
    def ratio(self) -> float | None:
        if self.unit == RATIO:
            return self.ours
        return self.ours / self.theirs if self.ours is not None and self.theirs else None

    @property
    def is_loss(self) -> bool:
        """Whether another tool is clearly smaller or faster."""
        return self.unit in (BYTES, SECONDS) and bool(RIVALS.search(self.peer)) and (self.ratio or 0) > LEVEL

    def meets(self, target: Target) -> bool | None:
        value = self.ratio if target.on_ratio else self.ours
        if value is None:
            return None
        if target.is_floor:
            return value >= target.limit
        return value < target.limit if target.strict else value <= target.limit

    def cells(self) -> list[str]:
        """What, condensin, peer, the peer's figure, ratio, target, met."""
        ratio = "" if self.ratio is None else f"{self.ratio:#.3g}"
        if self.is_loss:
            ratio = f"**{ratio}**"
        elif self.ratio and self.ratio < 1 and any(own.text.endswith(("faster", "smaller")) for own in self.targets):
            ratio += f" ({1 / self.ratio:,.1f}x)"
        verdicts = {True: "yes", False: "**no**", None: "not measured"}
        return [
            self.what,
            "" if self.unit == RATIO else show(self.ours, self.unit),
            self.peer,
            show(self.theirs, self.unit) if self.peer and self.unit != RATIO else "",
            ratio,
            "; ".join(target.text for target in self.targets),
            "; ".join(verdicts[self.meets(target)] for target in self.targets),
        ]


@dataclass
class Table:
    title: str
    note: str
    rows: list[Row] = field(default_factory=list)
    grid: list[list[str]] = field(default_factory=list)
    """For a table of several figures to a line, and no targets: the headings, and then each line's cells."""


@dataclass
class Point:
    """A format's place in the plot of a kind."""

    kind: str
    label: str
    bytes: float
    seconds: float


@dataclass
class Results:
    title: str
    setting: dict[str, str]
    tables: list[Table] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    curves: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    """For the plot of harm: by input and setting, the share of the exact size, and the lowest measure."""
    finished: bool = False


class Report(Results):
    """Results in the making. They are saved after each row, and a measurement that raises stops nothing else."""

    def __init__(self, path: Path, setting: dict[str, str]) -> None:
        super().__init__(path.stem, setting)
        self._path = path
        self._shown: list[Exception] = []

    def _save(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.write_text(json.dumps(asdict(self), indent=1))

    def _complain(self, what: str, error: Exception) -> None:
        if error not in self._shown:
            self._shown.append(error)
            traceback.print_exception(error, limit=-2, chain=False)
        print(f"not measured: {what}: {type(error).__name__}: {error}", flush=True)

    def _attempt(self, what: str, measure: Measure) -> float | None:
        try:
            return measure()
        except Exception as error:
            self._complain(what, error)
            return None

    def _add(self, row: Row) -> Row:
        self.tables[-1].rows.append(row)
        print(" | ".join(cell for cell in row.cells() if cell), flush=True)
        self._save()
        return row

    @contextlib.contextmanager
    def guard(self, what: str) -> Iterator[None]:
        """Goes around a whole suite."""
        try:
            yield
            self.finished = True
        except Exception as error:
            self._complain(what, error)
        self._save()

    def table(self, title: str, note: str = "") -> None:
        self.tables.append(Table(title, note))

    def grid(self, title: str, note: str, *headings: str) -> None:
        self.tables.append(Table(title, note, grid=[list(headings)]))

    def line(self, what: str, *figures: tuple[str, Measure]) -> None:
        """A line of the last grid. Each figure comes with its unit."""
        cells = [what, *(show(self._attempt(what, measure), unit) for unit, measure in figures)]
        self.tables[-1].grid.append(cells)
        print(" | ".join(cells), flush=True)
        self._save()

    def compare(self, what: str, unit: str, ours: Measure, peer: str, theirs: Measure, *targets: Target) -> Row:
        """Measure both sides now. The peer isn't run when there is nothing to compare it with."""
        figure = self._attempt(what, ours)
        other = None if figure is None else self._attempt(f"{what}, {peer}", theirs)
        return self._add(Row(what, unit, figure, peer, other, targets))

    def alone(self, what: str, unit: str, ours: Measure, *targets: Target) -> Row:
        return self._add(Row(what, unit, self._attempt(what, ours), "", None, targets))

    def geomean(self, rows: Sequence[Row], *targets: Target) -> None:
        ratios = [row.ratio for row in rows if row.ratio]
        mean = statistics.geometric_mean(ratios) if len(ratios) == len(rows) else None
        self._add(Row(f"geometric mean of these {len(rows)}", RATIO, mean, rows[0].peer, None, targets))

    def point(self, kind: str, label: str, size: Measure, time: Measure) -> None:
        place = [self._attempt(f"{label} in the plot", measure) for measure in (size, time)]
        if None not in place:
            self.points.append(Point(kind, label, *place))


def _table(stored: dict[str, Any]) -> Table:
    rows = [Row(**row | {"targets": [Target(**target) for target in row["targets"]]}) for row in stored["rows"]]
    return Table(**stored | {"rows": rows})


def load_results(folder: Path, names: Sequence[str]) -> dict[str, Results | None]:
    """Each suite's saved results, or None where it has never run."""
    loaded: dict[str, Results | None] = dict.fromkeys(names)
    for name in names:
        if (path := folder / f"{name}.json").exists():
            stored = json.loads(path.read_text())
            tables, points = map(_table, stored["tables"]), (Point(**point) for point in stored["points"])
            loaded[name] = Results(**stored | {"tables": list(tables), "points": list(points)})
    return loaded
