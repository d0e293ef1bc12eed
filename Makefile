# Every target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The warm-up runs every kernel, and its test checks that. The others bring the edge cases.
KERNEL_TESTS := tests/release/test_warmup.py tests/layer/test_rows.py tests/layer/test_weights.py \
	tests/vectors tests/storage/test_encodings.py tests/compression/test_codecs.py \
	tests/matching/test_against_brute_force.py tests/algebra/test_algorithms.py \
	tests/algebra/test_expressions.py tests/algebra/test_traversal.py tests/mining/test_cliques.py \
	tests/mining/test_bicliques.py tests/mining/test_dense.py tests/communities

.PHONY: demo test test-bounds lint bench

demo: $(VENV)/with-networkx
	$(BIN)/python examples/demo.py $(if $(FILE),"$(FILE)")

test: $(VENV)/with-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# A kernel that is called through a pointer cannot raise, so its error comes as a warning.
test-bounds: $(VENV)/with-dev
	NUMBA_BOUNDSCHECK=1 GSTORE_DATA=/dev/null $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 \
		--dist loadfile -W error::pytest.PytestUnraisableExceptionWarning $(KERNEL_TESTS)

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/with-dev
	$(BIN)/python tools/bench.py $(SUITES)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	$(BIN)/python -m compileall -q gstore
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
