PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs wheel versions bench calibrate

demo: $(VENV)/.core
	$(BIN)/sojourn demo

test: $(VENV)/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. Every page's code runs, and a warning is an error.
docs: $(VENV)/.docs
	OMP_NUM_THREADS=1 $(BIN)/sphinx-build -W -q -j auto docs build/site

# Build the wheel, install it outside the checkout, and run the demo there.
wheel: $(VENV)/.dev
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/python -m build --wheel --outdir "$$scratch" . && \
	$(BIN)/python -m venv "$$scratch/env" && cd "$$scratch" && \
	env/bin/pip install --quiet sojourn-*.whl && \
	env/bin/sojourn demo && test -s sojourn-demo/report.html && test -f env/lib/python*/site-packages/sojourn/py.typed

# The demo and every command's help, on the lowest versions that pyproject.toml allows and on pandas 3.
versions:
	$(PYTHON) .ci/versions.py

# The peers get an environment of their own, since they bring pytest plugins that warn.
bench:
	$(MAKE) VENV=$(VENV)-peers $(VENV)-peers/.peers
	$(VENV)-peers/bin/python -m benchmarks

calibrate: $(VENV)/.core
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.calibration

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Sojourn needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[docs]'
	touch $@

$(VENV)/.peers: benchmarks/requirements.txt $(VENV)/.core
	$(BIN)/python -m pip install --quiet -r benchmarks/requirements.txt
	touch $@
