PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PARALLEL := --numprocesses auto --dist worksteal

# Containers often set this, and each process that a test starts would then byte-compile the package.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow examples pictures docs lint package lowest benchmark

demo: $(VENV)/.demo
	$(BIN)/python examples/meuse_demo.py output

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(PARALLEL) -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest $(PARALLEL) -m slow

examples: $(VENV)/.dev
	$(BIN)/python -m pytest xgeostat README.md docs --doctest-modules

pictures: $(VENV)/.dev
	$(BIN)/python -m pytest --pictures $(or $(ONLY),README.md docs)

docs: $(VENV)/.dev
	rm -rf build/docs
	$(BIN)/python -m sphinx --builder html --fail-on-warning --quiet docs build/docs
	@echo "The manual is in build/docs/index.html"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

package: $(VENV)/.dev
	$(BIN)/python -m tests.packaging.installs

lowest: $(VENV)/.dev
	$(BIN)/python -m tests.packaging.lowest $(PARALLEL)

benchmark: $(VENV)/.benchmark
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Use Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[plot]'
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.demo

$(VENV)/.benchmark: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	touch $@
