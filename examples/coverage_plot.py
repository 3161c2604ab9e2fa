"""Plots the depth of coverage over a region, whose bounds are 0-based and half-open.

python coverage_plot.py sample.cnd chr20 1000000 1050000 depth.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import condensin

POINTS = 2000

path, contig, start, stop, output = sys.argv[1:]
with condensin.open(path) as alignments:
    depths = alignments.coverage(contig, int(start), int(stop))

edges = np.unique(np.linspace(0, len(depths), POINTS + 1).astype(int))
means = np.add.reduceat(depths, edges[:-1], dtype=np.int64) / np.diff(edges)

figure = Figure(figsize=(10, 3), layout="constrained")
axes = figure.subplots()
axes.stairs(means, int(start) + edges, fill=True)
axes.set(xlabel=f"position on {contig}", ylabel="mean depth")
figure.savefig(output)
