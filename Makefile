PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MARKS := not thorough

LOWEST := build/lowest
# The last two let glibc reuse the memory of large arrays, which saves a twentieth of the time.
TESTING := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 \
	MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432

.PHONY: demo test lint kernels quick thorough lowest bench docs pages

demo: $(VENV)/.base
	$(BIN)/xmg demo --overwrite

test: $(VENV)/.dev
	$(MAKE) -j 2 lint kernels
	$(TESTING) $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder -m "$(MARKS)" $(PYTEST_ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compiles the common kernels once. Each test process would otherwise do so for itself.
kernels: $(VENV)/.dev
	$(TESTING) $(BIN)/python -m tests.kernels

quick: $(VENV)/.dev
	$(MAKE) test MARKS="not slow and not thorough"

thorough: $(VENV)/.dev
	$(MAKE) test MARKS=thorough

lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet -r $(LOWEST)/pins.txt -e . pytest hypothesis openpyxl
	$(LOWEST)/bin/xmg demo -o $(LOWEST)/demo-results
	$(LOWEST)/bin/python -c "import gcsfs, s3fs"
	$(LOWEST)/bin/pytest -q -m "not slow" tests/io/test_exports.py tests/io/test_samples.py \
		tests/geometry/test_meshes.py tests/space/test_gis.py tests/space/test_places.py tests/units

bench: $(VENV)/.dev $(VENV)/.bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -M html docs site --fresh-env --fail-on-warning --quiet --jobs 2

pages: $(VENV)/.dev
	$(BIN)/python -m docs.tools.declarations
	$(BIN)/python -m docs.tools.screenshots
	$(MAKE) docs
	$(BIN)/python -m docs.tools.refresh site/jupyter_execute

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# uv saves two minutes here. It does not read pip's settings, so behind a private index pip takes over.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -e ".[dev]" \
		|| $(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

# Not every peer has a wheel for every machine. The benchmarks say which they go without.
$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary pyinterp -e ".[bench]" \
		|| $(BIN)/python -m pip install --quiet boitata gpboost gstlearn krigekit
	touch $@
