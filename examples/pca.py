"""Principal components of a cohort, scaled as `plink2 --pca` scales them, and a plot of the first two.

    python pca.py cohort.cnd components.txt plot.png [COUNT]

It prints the eigenvalues. The calls are never unpacked: each step multiplies the archive by a thin matrix.
"""

import sys

import numpy as np

import condensin

STEPS = 8
BLOCK = 8
"""The operator takes this many columns for the price of one."""


def principal_components(cohort, count):
    """The largest eigenvalues of the relationship matrix and their vectors, by a block Krylov method."""
    matrix = cohort.operator(center=True, scale=True, dtype="float64")
    variants, samples = matrix.shape
    width = min(samples, BLOCK * (count // BLOCK + 1))
    block = np.random.default_rng(0).normal(size=(samples, width))
    basis = images = np.zeros((samples, 0))
    for _ in range(min(STEPS, -(-samples // width))):
        block = np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
        basis = np.hstack([basis, block])
        block = matrix.T @ (matrix @ block) / variants
        images = np.hstack([images, block])
    values, vectors = np.linalg.eigh(basis.T @ images)
    return values[::-1][:count], basis @ vectors[:, ::-1][:, :count]


def main(path, table, picture, count=10):
    import matplotlib.figure

    with condensin.open(path) as cohort, open(table, "w") as lines:
        values, vectors = principal_components(cohort, int(count))
        for name, row in zip(cohort.samples, vectors, strict=True):
            print(name, *(f"{value:.6g}" for value in row), sep="\t", file=lines)
    print(*(f"{value:.6g}" for value in values), sep="\n")
    figure = matplotlib.figure.Figure(figsize=(5, 5), layout="constrained")
    axes = figure.add_subplot(xlabel="PC1", ylabel="PC2")
    axes.scatter(vectors[:, 0], vectors[:, 1], s=8)
    figure.savefig(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
