# Each target sets up what it needs in .venv. It takes only Python 3.15 and make.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BENCHMARKS = paper methods adjusted communities real questions matrix_terms resampling groups likelihood disagreement \
	weights logs experiment monitor cross_reciprocity placebos speed reading shards

# One BLAS thread for each test process, or their threads would fight over the cores.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
IN_PARALLEL = -n 2 --dist loadfile

.PHONY: demo test test-slow test-all lint docs quick-benchmarks benchmarks

demo: $(VENV)/.base
	$(BIN)/skrecip simulate -n 300 --rho 2 --mean-degree 15 --groups 3 --theta 2.5 --seed 0 | $(BIN)/skrecip fit -

test: $(VENV)/.with-test
	$(ONE_THREAD) $(BIN)/pytest $(IN_PARALLEL) -m 'not slow'

test-slow: $(VENV)/.with-test
	$(ONE_THREAD) $(BIN)/pytest $(IN_PARALLEL) -m slow

test-all: $(VENV)/.with-test
	$(ONE_THREAD) $(BIN)/pytest $(IN_PARALLEL)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-dev
	$(BIN)/sphinx-build -q -W --keep-going -E -b html docs build/manual

quick-benchmarks: $(addprefix quick-,$(BENCHMARKS))

quick-%: $(VENV)/.with-test
	$(BIN)/python -m benchmarks.$* --quick > /dev/null

benchmarks: $(VENV)/.with-bench build/pyfglt
	for name in $(BENCHMARKS); do \
		$(BIN)/python -m benchmarks.$$name || exit 1; \
	done

# This baseline has no build for a later Python.
build/pyfglt:
	python3.12 -m venv $@
	$@/bin/python -m pip install --quiet pyfglt || rm -r $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.with-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	touch $@
