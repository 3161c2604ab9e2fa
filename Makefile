PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test

# `make demo FILE=my.bam` uses that file in place of a generated one.
demo: .venv/installed
	$(BIN)/python examples/demo.py $(if $(FILE),"$(FILE)")

test: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[test]'
	touch $@ .venv/installed
