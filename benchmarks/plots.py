"""Size against query time, for each kind of archive, and against the harm of lossy qualities."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.results import Point

QUERIES = {
    "alignments": "wgs_sim.bam: the records of a random 1 kb",
    "genotypes": "cohort_sim: the dosages of 100 variants",
    "reads": "wgs_sim pair: 1,000 pairs from a random row",
}
OURS, THEIRS = "#0b6fa4", "#777777"
MARKERS = "osD^v<>"


def draw(kind: str, points: Sequence[Point], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(title=QUERIES[kind], xlabel="size (MB)", ylabel="query time (ms)", yscale="log")
    for number, point in enumerate(sorted(points, key=lambda point: point.seconds)):
        place = point.bytes / 1e6, point.seconds * 1000
        colour = OURS if point.label.startswith("condensin") else THEIRS
        axes.plot(*place, "o", color=colour)
        # Labels go below and above by turns, so that neighbours in time don't collide.
        axes.annotate(point.label, place, (6, 4 if number % 2 else -10), textcoords="offset points", color=colour)
    times = [point.seconds * 1000 for point in points]
    axes.set(xlim=(0, 1.4 * max(point.bytes for point in points) / 1e6), ylim=(min(times) / 4, max(times) * 4))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    _save(figure, axes, kind, path)


def draw_harm(curves: Mapping[str, Mapping[str, Sequence[float]]], path: Path) -> None:
    """A colour for each input, and a marker for each setting."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="size (% of the exact archive)", ylabel="lowest of the four measures (%)")
    settings = dict.fromkeys(setting for places in curves.values() for setting in places)
    markers = dict(zip(settings, MARKERS, strict=False))
    for number, (name, places) in enumerate(curves.items()):
        axes.plot([], [], color=f"C{number}", linewidth=6, label=name)
        for setting, (size, lowest) in places.items():
            axes.plot(100 * size, 100 * lowest, markers[setting], color=f"C{number}", alpha=0.8)
    for setting, marker in markers.items():
        axes.plot([], [], marker, color=THEIRS, label=setting)
    figure.legend(loc="outside right upper", frameon=False)
    _save(figure, axes, "harm", path)


def _save(figure: Any, axes: Any, kind: str, path: Path) -> None:
    import matplotlib

    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": kind}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
