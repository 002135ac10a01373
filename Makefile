PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint deploy/constraints.txt --editable

.PHONY: demo test test-system test-cluster lint docs bench

demo: $(VENV)/.installed
	test -e demo/study.toml || $(BIN)/sbc init demo
	$(BIN)/sbc run demo/study.toml --out demo/results.zarr --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

test-system: $(VENV)/.installed-dev
	$(BIN)/pytest -q tests/system --ignore tests/system/cluster

# Needs root on Debian: it installs and starts Slurm, and makes network namespaces.
test-cluster: $(VENV)/.installed-dev
	$(BIN)/pytest -q tests/system/cluster

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site

bench: $(VENV)/.installed-bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-%: pyproject.toml deploy/constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
