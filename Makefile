# Needs only make and Python 3.11 or later. `make run ARGS="--port 9000"` and `make test ARGS="-k asian"` pass options on.
RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do $$p $(RECENT) 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint openapi pins clean

run: $(VENV)/has-run
	$(BIN)/pricebound serve $(ARGS)

test: $(VENV)/has-dev
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

openapi: $(VENV)/has-run
	$(BIN)/pricebound schema > openapi/openapi.json.new
	mv openapi/openapi.json.new openapi/openapi.json

# After a change to the dependencies in pyproject.toml. Needs uv; ARGS=--upgrade moves every pin forward.
PIN := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
pins:
	$(PIN) --extra dev --output-file requirements/dev.txt $(ARGS)
	$(PIN) --constraint requirements/dev.txt --output-file requirements/run.txt

clean:
	rm -rf $(VENV) build dist .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache

$(VENV)/pyvenv.cfg:
	@test -n "$(PYTHON)" || { echo "Pricebound needs Python 3.11 or later; name it with PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/has-%: requirements/%.txt pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing the pinned packages into $(VENV)"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement $<
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	@touch $@
