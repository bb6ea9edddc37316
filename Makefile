PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv-floors
SITE := sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs

.PHONY: demo docs test floors

demo: .venv/.base
	$(BIN)/qptwin demo

docs: .venv/.docs
	rm -rf build/docs
	$(BIN)/$(SITE)
	@echo "Open build/docs/index.html"

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/$(SITE)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

floors: $(FLOORS)/.installed
	$(FLOORS)/bin/$(SITE)
	OPENBLAS_NUM_THREADS=1 $(FLOORS)/bin/pytest -q -n 2 --dist worksteal --disable-warnings

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

$(FLOORS)/.installed: pyproject.toml tests/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/requirements.txt
	$(FLOORS)/bin/python -m pip install --quiet --requirement $(FLOORS)/requirements.txt
	touch $@
