# Each target sets up what it needs in $(VENV), from the versions pinned in requirements.lock.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
unexport PYTHONDONTWRITEBYTECODE  # pip leaves the compiling to the first import

.PHONY: demo test studies lint docs generate benchmark install

demo: install
	$(BIN)/gravins demo --out out/demo

test: install
	$(BIN)/pytest -n 2 --dist worksteal -m "not study"

studies: install
	$(BIN)/pytest -n 2 --dist worksteal -m study

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

generate: install
	$(BIN)/python -m models.codegen
	$(BIN)/python -m ins.aiding.codegen

benchmark: install
	$(BIN)/pip install --quiet --no-compile --constraint requirements.lock --editable '.[benchmark]'
	$(BIN)/python benchmarks/speed.py

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --constraint requirements.lock --editable '.[dev]'
	touch $@
