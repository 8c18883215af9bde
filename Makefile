PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DENO := DENO_NO_UPDATE_CHECK=1 $(abspath $(BIN))/deno

.PHONY: demo test sweep lint docs

demo: $(VENV)/.base
	$(BIN)/nirena demo --overwrite

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

sweep: $(VENV)/.test
	NIRENA_SWEEP=4 $(BIN)/python -m pytest --numprocesses 2 -m "" tests/whole/test_reference.py tests/study/test_histories.py::test_random_histories
	$(BIN)/python -m pytest --numprocesses 2 -m slow

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going --doctree-dir build/doctrees docs build/site

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	cd nirena/_report/viewer/script && $(DENO) check --quiet viewer.js && $(DENO) lint --quiet && $(DENO) fmt --check --quiet

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
