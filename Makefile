PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test lab figures lint

run: $(VENV)/installed
	$(BIN)/igsslab run

test: $(VENV)/installed
	$(BIN)/pytest

lab: $(VENV)/installed
	$(BIN)/igsslab lab

figures: $(VENV)/installed
	$(BIN)/igsslab run --scale paper --out figures --store results/.store

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		'igsslab needs Python 3.11 or later. Try: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --disable-pip-version-check --editable ".[dev]"
	touch $@
