# Each target sets up what it needs in .venv. On a machine with CUDA 13 wheels, type `make test CUDA=13`.
PYTHON ?= python3
CUDA ?= 12
BIN := .venv/bin
# The CUDA extra brings the compilers that the tests use, with or without a GPU. Its wheels are for Linux.
TEST_EXTRAS := test$(if $(filter Linux,$(shell uname)),$(shell echo ,cuda$(CUDA)))

.PHONY: demo test test-all test-long lint docs gpu-wheels gpu-check

demo: .venv/installed
	$(BIN)/gpuseq run experiments/demo.toml -o demo.h5
	$(BIN)/gpuseq plot demo.h5 -o demo.png --y ber_finished
	@echo "The results are in demo.h5, and their plot in demo.png."

PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

test: .venv/installed-test
	$(PYTEST) -m 'not long and not proof' $(TESTS)

test-all: .venv/installed-test
	$(PYTEST) -m 'not long' $(TESTS)

test-long: .venv/installed-test
	$(PYTEST) -m long $(TESTS)

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict
	@echo "The manual is in build/site/index.html."

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# What a GPU machine lacks if it has Python 3.12, CuPy, numba-cuda, h5py, typer, rich, scipy, matplotlib and pytest.
gpu-wheels:
	rm -rf gpu-wheels
	$(PYTHON) -m pip download -q -d gpu-wheels --no-deps --only-binary :all: --python-version 3.12 \
	  $(foreach glibc,2_17 2_27 2_28,--platform manylinux_$(glibc)_x86_64) --platform manylinux2014_x86_64 \
	  loky cloudpickle pysam rapidfuzz raptorq edlib xopen isal zlib-ng backports.zstd openpyxl et-xmlfile \
	  cachetools platformdirs lazy_loader tomli-w hypothesis sortedcontainers pytest-timeout

gpu-check:
	$(PYTHON) benchmarks/gpu_check.py $(if $(REPORT),--report $(REPORT)) $(if $(REHEARSE),--rehearse)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$(TEST_EXTRAS)]'
	@touch $@ .venv/installed .venv/installed-docs

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[docs]'
	@touch $@ .venv/installed
