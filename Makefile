PYTHON ?= python3
BIN := .venv/bin
# Several test processes share the cores, and a numeric library's idle threads spin.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Tests start many processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-kafka test lint bench

demo: .venv/.installed
	$(BIN)/engine run --policy stm

demo-kafka: .venv/.installed
	$(BIN)/python -m examples.kafka_demo

test: .venv/.dev-installed
	$(ONE_THREAD) $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# SIZE=large replays 16.7 million loans and ingests 30 million monthly rows.
bench: .venv/.dev-installed
ifeq ($(SIZE),large)
	$(BIN)/python -m benchmarks.large
	$(BIN)/python -m benchmarks.ingest
else
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.one_loan
endif

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/.installed
