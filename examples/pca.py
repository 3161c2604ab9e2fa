"""Principal components of a cohort, scaled as `plink2 --pca` scales them, and a plot of the first two.

    python pca.py cohort.cnd components.txt plot.png [COUNT]

It prints the eigenvalues. The calls are never unpacked: each step multiplies the archive by a thin matrix.
"""

import sys

import numpy as np

import condensin

TOLERANCE = 1e-3
"""Of a residual. A vector whose eigenvalue stands 1% apart then has a correlation of 0.995 with the true one."""
BLOCK = 8
"""The operator takes this many columns for the price of one."""


def principal_components(cohort, count):
    """The largest eigenvalues of the relationship matrix and their vectors, by a block Krylov method."""
    matrix = cohort.operator(center=True, scale=True, dtype="float64")
    variants, samples = matrix.shape
    width = min(samples, BLOCK * (count // BLOCK + 1))
    block = np.random.default_rng(0).normal(size=(samples, width))
    basis = images = np.zeros((samples, 0))
    while True:
        block = np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
        basis = np.hstack([basis, block])
        block = matrix.T @ (matrix @ block) / variants
        images = np.hstack([images, block])
        values, weights = np.linalg.eigh(basis.T @ images)
        values, weights = values[::-1][:count], weights[:, ::-1][:, :count]
        residuals = np.linalg.norm(images @ weights - basis @ weights * values, axis=0)
        if basis.shape[1] == samples or (residuals <= TOLERANCE * values + 1e-12).all():
            return values, basis @ weights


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
