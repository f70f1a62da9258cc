# Every target sets up what it needs, in .venv, and can be repeated.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-slow test-installs lint docs bench clean

demo: .venv/.run
	$(BIN)/pdgrid run jobs/sp-cerep.toml --overwrite

test: .venv/.test
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: .venv/.test
	$(BIN)/pytest -q -rs -n 2 --dist loadfile -m "slow and not installs"

test-installs: .venv/.test
	$(BIN)/pytest -q -rs -n 2 -m installs

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

bench: .venv/.bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache site jobs/*.zarr

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pdgrid needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/.test .venv/.docs .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@ .venv/.run
