# The first Python on the PATH that mtt runs on, unless you name one.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do $$p -c '$(SUPPORTED)' 2>/dev/null && break; done; echo $$p)
VENV := .venv
PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test lint install

run: $(VENV)/.run-ready  ## Train and evaluate the default experiment; ARGS="task=smash" adds overrides.
	$(VENV)/bin/python -m mtt $(ARGS)

# One worker more than two cores have, since many tests wait on a real-time clock.
test: $(VENV)/.test-ready
	$(VENV)/bin/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.test-ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

install: $(VENV)/.test-ready

$(VENV)/bin/python:
	@$(PYTHON) -c '$(SUPPORTED)' 2>/dev/null || { echo "mtt needs Python 3.11, 3.12 or 3.13. Install one, or name it: make PYTHON=/path/to/python3.13"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run-ready: pyproject.toml constraints.txt | $(VENV)/bin/python
	@echo "Installing mtt into $(VENV). The first time, this takes a few minutes."
	$(PIP) --editable .
	touch $@

$(VENV)/.test-ready: pyproject.toml constraints.txt | $(VENV)/bin/python
	@echo "Installing mtt with its extras and test tools into $(VENV)."
	$(PIP) --editable '.[dev]'
	touch $@ $(VENV)/.run-ready
