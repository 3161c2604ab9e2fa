"""Each suite is a module with a TITLE and `run(bench, report)`."""

NAMES = (
    "alignments",
    "genotypes",
    "cohorts",
    "fields",
    "reads",
    "everyday",
    "gateway",
    "parallel",
    "max",
    "methods",
    "harm",
    "startup",
    "kernels",
    "memory",
    "safety",
    "recovery",
)
