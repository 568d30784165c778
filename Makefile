# Each target first installs what it needs into .venv. Choose another Python with `make PYTHON=python3.13`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lint tutorials

demo: $(VENV)/.demo
	$(BIN)/python tutorials/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

test-long: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m long

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the tutorials, and rewrites their printed output and pictures.
tutorials: $(VENV)/.dev
	$(BIN)/python -m tests.pages tutorials/*.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[demo,plot]"
	touch $@

$(VENV)/.dev: pyproject.toml plugins/example/pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	$(BIN)/python -m pip install --quiet --no-deps -e plugins/example
	touch $@
