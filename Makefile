PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint types

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/python train.py -m data=city arch=10x5-10x2,10x3-3x1,4x2

test: install
	$(BIN)/pytest --numprocesses 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) types

# mypy is shown the package as it ships, with datamodules/ inside it.
types:
	rm -rf build/types && mkdir -p build/types
	cp -r dmfa_lightning benchmarks experiments build/types && cp -r datamodules build/types/dmfa_lightning
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache .
