# Each target first installs what it needs into .venv. Choose another Python with `make PYTHON=python3.13`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
NEWEST := $(VENV)-newest

# Each test process has a core to itself, so further threads would only wait.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
# A pass through every dependency: reading, sampling, storing, analysis, plots and the command line.
QUICK := tests/tables tests/store/test_format_1.py tests/test_cli.py

.PHONY: demo test test-long test-exhaustive test-oldest test-newest lint docs tutorials

demo: $(VENV)/.demo
	$(BIN)/python tutorials/demo.py

test: $(VENV)/.dev
	$(PYTEST)

test-long: $(VENV)/.dev
	$(PYTEST) -m long

test-exhaustive: $(VENV)/.dev
	$(PYTEST) -m exhaustive

# A quick subset, on the lowest versions that pyproject.toml allows.
test-oldest: $(OLDEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/numba $(OLDEST)/bin/python -m pytest -q $(QUICK)

# The readers on the newest pandas, which anndata holds back in the main environment under Python 3.11.
test-newest: $(NEWEST)/.installed
	$(NEWEST)/bin/python -m pytest -q tests/tables

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual as a site. Any warning, such as a broken link, is an error.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx -q -E -W --keep-going -c docs/site -d build/doctrees . build/site
	@echo "The manual is at build/site/index.html"

# Runs the tutorials, and rewrites their printed output and pictures.
tutorials: $(VENV)/.dev
	$(BIN)/python -m tests.pages tutorials/*.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[demo,plot]"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[docs,plot]"
	touch $@

$(VENV)/.dev: pyproject.toml plugins/example/pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	$(BIN)/python -m pip install --quiet --no-deps -e plugins/example
	touch $@

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv hypothesis polars pytest
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --system-certs --resolution lowest-direct \
		-e ".[plot,excel,parquet,stats,omics]"
	touch $@

$(NEWEST)/.installed: pyproject.toml $(OLDEST)/.installed
	$(PYTHON) -m venv --clear --without-pip $(NEWEST)
	$(OLDEST)/bin/uv pip install --quiet --python $(NEWEST) --system-certs -e ".[excel,parquet,stats]" \
		hypothesis polars pytest
	touch $@
