PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv-floors
PEERS := .venv-peers
SITE := sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs

# Python compiles the modules that are used, once. pip would compile them all, which is half of the tests' install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test lint pytest studies floors peers

demo: .venv/.base
	$(BIN)/qptwin demo

docs: .venv/.docs
	rm -rf build/docs
	$(BIN)/$(SITE)
	@echo "Open build/docs/index.html"

test: .venv/.test
	$(MAKE) --no-print-directory --jobs 2 lint pytest

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

# The long statistical checks.
studies: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal benchmarks/test_*.py

floors: $(FLOORS)/.installed
	OPENBLAS_NUM_THREADS=1 $(FLOORS)/bin/pytest -q -n 2 --dist worksteal --disable-warnings

# The vendors' own clients over mocks, and their OpenQASM readers.
peers: $(PEERS)/.installed
	OPENBLAS_NUM_THREADS=1 $(PEERS)/bin/pytest -q --confcutdir tests/peers tests/peers

# The pip that comes with Python 3.11 takes twice as long to install the tests' libraries.
$(BIN)/python:
	$(PYTHON) -m venv --upgrade-deps .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@

$(PEERS)/.installed: pyproject.toml
	$(PYTHON) -m venv --upgrade-deps $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --no-compile --editable ".[peers]"
	touch $@

$(FLOORS)/.installed: pyproject.toml tests/floors.py
	$(PYTHON) -m venv --clear --upgrade-deps $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/requirements.txt
	$(FLOORS)/bin/python -m pip install --quiet --requirement $(FLOORS)/requirements.txt
	touch $@
