"""Each suite is a module with a TITLE and `run(bench, report)`."""

NAMES = (
    "alignments",
    "genotypes",
    "fields",
    "reads",
    "parallel",
    "max",
    "methods",
    "harm",
    "startup",
    "kernels",
    "memory",
    "safety",
)
