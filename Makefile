PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs wheel

demo: $(VENV)/installed
	$(BIN)/epifate report src/epifate/examples/eyam.toml -o report.html
	$(BIN)/epifate fit model src/epifate/examples/eyam.toml --estimate disease.r0 \
		--estimate disease.infectious.mean -o fit.html

test: lint docs
	PYTHONWARNDEFAULTENCODING=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict --quiet

# Builds the wheel, and uses it in a clean environment outside the checkout.
wheel: $(VENV)/installed-dev
	bash .ci/check-wheel $(BIN)/python

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "epifate needs Python 3.11 or later. Name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/installed
