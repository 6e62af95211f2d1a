PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test bench docs gallery

demo: $(VENV)/.base
	$(BIN)/xmg demo --overwrite

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

bench: $(VENV)/.dev $(VENV)/.bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

gallery: $(VENV)/.dev
	$(BIN)/python -m tests.manual

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

# Not every peer has a wheel for every machine. The benchmarks say which they go without.
$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary pyinterp -e ".[bench]" \
		|| $(BIN)/python -m pip install --quiet boitata gstlearn krigekit
	touch $@
