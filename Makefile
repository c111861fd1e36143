PYTHON ?= python3
BIN := .venv/bin

.PHONY: paper test lint benchmarks

paper: .venv/core
	$(BIN)/ribosym paper --out paper-report

test: .venv/test
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/benchmarks
	$(BIN)/python benchmarks/simulators.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
