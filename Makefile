PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test examples lint benchmark

demo: $(VENV)/.dev
	$(BIN)/python examples/meuse_demo.py output

test: $(VENV)/.dev
	$(BIN)/python -m pytest

examples: $(VENV)/.dev
	$(BIN)/python -m pytest xgeostat README.md docs --doctest-modules

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.benchmark
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m tests.benchmarks $(ONLY)

$(VENV)/.dev: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Use Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/.benchmark: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	touch $@
