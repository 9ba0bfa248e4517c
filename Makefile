PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

BENCHMARKS ?= station influenza mapk meta_agents observers dynamics_speed long_runs responsiveness \
	dynamics_recovery calibration rule_search grand_central posteriors coverage misfit \
	reported_influenza adapters

.PHONY: run test lab figures docs site bench lint

run: $(VENV)/installed
	$(BIN)/igsslab run

test: $(VENV)/installed
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

lab: $(VENV)/installed
	$(BIN)/igsslab lab

figures: $(VENV)/installed
	$(BIN)/igsslab run --scale paper --out figures --store results/.store
	$(BIN)/python docs/season.py
	$(BIN)/python docs/refresh.py

docs: $(VENV)/installed
	$(BIN)/python docs/refresh.py
	$(MAKE) site

site: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[bench]"
	@for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name || exit; done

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

$(VENV)/installed-docs: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[docs]"
	touch $@
