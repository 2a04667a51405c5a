PYTHON ?= python3
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.13
BIN := .venv/bin

.PHONY: install demo test test-versions test-lowest test-newest lint types layers shipped keys docs

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/python train.py -m data=city arch=10x5-10x2,10x3-3x1,4x2

test: install
	$(BIN)/pytest --numprocesses 2

# Both ends of the ranges in pyproject.toml. TESTS is given to pytest, and VENV_OPTIONS to venv.
TESTS ?= --numprocesses 2
test-versions: test-lowest test-newest

test-lowest test-newest: test-%: build/%/installed
	build/$*/bin/pytest $(TESTS)

build/lowest/installed: pyproject.toml .ci/lowest.py
	$(OLDEST_PYTHON) -m venv --clear $(VENV_OPTIONS) $(@D)
	$(@D)/bin/python .ci/lowest.py > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/constraints.txt --editable ".[dev]"
	touch $@

build/newest/installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear $(VENV_OPTIONS) $(@D)
	$(@D)/bin/pip install --quiet --editable ".[dev]"
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) layers types

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

.venv/installed-docs: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[docs]"
	touch $@

# Write the manual's table of keys again, from their declarations.
keys:
	$(BIN)/python -c "from dmfa_lightning.cli.help import rewrite; rewrite('docs/keys.md')"

layers: shipped
	cd build/shipped && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache --no-logo

types: shipped
	cd build/shipped && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache .

# Both checkers are shown the package as it ships, with datamodules/ inside it.
shipped:
	rm -rf build/shipped && mkdir -p build/shipped
	cp -r dmfa_lightning benchmarks experiments build/shipped && cp -r datamodules build/shipped/dmfa_lightning
