PYTHON ?= python3
NEWEST_PYTHON ?= $(or $(shell python3.13 -c 'import sys; print(sys.executable)' 2>/dev/null),$(CURDIR)/build/python3.13/bin/python)
BIN = .venv/bin
PYTEST = pytest -n 2 --dist worksteal
CHECKED = NUMBA_BOUNDSCHECK=1 PYTHONPATH=tests

# The trials of each sort in `make fuzz`.
DAMAGED ?= 100000
FORGED ?= 5000
MANGLED ?= 5000

.PHONY: demo test test-browser test-checked test-generic test-installed test-newest test-oldest test-peers fuzz

# `make demo FILE=my.bam` uses that file in place of a generated one.
demo: .venv/installed
	$(BIN)/python examples/demo.py $(if $(FILE),"$(FILE)")

test: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/condensin warmup
	$(BIN)/$(PYTEST)

# Kernels have no bounds checks of their own, so these run with numba's.
test-checked: .venv/installed-for-tests
	$(MAKE) fuzz DAMAGED=600 FORGED=300 MANGLED=300
	$(CHECKED) $(BIN)/$(PYTEST) tests/codecs

fuzz: .venv/installed-for-tests
	$(CHECKED) $(BIN)/condensin warmup
	$(CHECKED) $(BIN)/python -m fuzzing --damaged $(DAMAGED) --forged $(FORGED) --mangled $(MANGLED)

test-generic: .venv/installed-for-tests
	NUMBA_CPU_NAME=generic $(BIN)/$(PYTEST) tests/compiling/test_vectors.py tests/codecs/qualities/test_quality_rans.py

test-browser: .venv/installed-for-tests
	npm install --silent --no-save --prefix build igv@3 playwright-core@1
	$(BIN)/pytest tests/gateway/test_igv.py

test-installed:
	PYTHON=$(PYTHON) tests/installed.sh wheel git

test-newest: $(NEWEST_PYTHON)
	PYTHON=$(NEWEST_PYTHON) tests/installed.sh git wheel

$(CURDIR)/build/python3.13/bin/python:
	micromamba create --quiet --yes --prefix $(CURDIR)/build/python3.13 --channel conda-forge python=3.13

# sgkit and bio2zarr need different versions of zarr, so each gets an environment.
test-peers: .venv/installed-for-tests
	$(BIN)/pip install --quiet uv
	for peer in bio2zarr sgkit; do $(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python build/$$peer; done
	$(BIN)/uv pip install --quiet --python build/bio2zarr 'bio2zarr[vcf]'
	$(BIN)/uv pip install --quiet --python build/sgkit sgkit -e '.[dask,xarray]'
	CONDENSIN_BIO2ZARR_PYTHON=$(CURDIR)/build/bio2zarr/bin/python CONDENSIN_SGKIT_PYTHON=$(CURDIR)/build/sgkit/bin/python \
		$(BIN)/$(PYTEST) tests/integrations/test_zarr_fields.py

# pip takes too long to find a moto that suits an old s3fs.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	grep -oE '"[a-z0-9]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-oldest/pins
	.venv-oldest/bin/pip install --quiet uv
	.venv-oldest/bin/uv pip install --quiet --python .venv-oldest -c .venv-oldest/pins -e '.[test]'
	.venv-oldest/bin/$(PYTEST)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[test]'
	touch $@ .venv/installed
