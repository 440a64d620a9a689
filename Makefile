# Every target creates the virtual environment that it needs, and reinstalls only when
# pyproject.toml changes. Choose the interpreter with `make PYTHON=python3.12 test`.
PYTHON ?= python3
PARALLEL ?= --numprocesses auto --maxprocesses 4 --dist loadfile
# Python then warns of a file that is opened without an encoding, which fails a test.
test test-slow test-pandas2: export PYTHONWARNDEFAULTENCODING = 1

.PHONY: help demo test test-slow test-pandas2 test-lowest test-install docs lint format benchmark clean

help:
	@echo "make demo          clear an auction on IEEE RTS-79 over 1,000 sampled years"
	@echo "make test          run the tests on the newest PyPSA"
	@echo "make test-slow     run the long cross-checks that make test leaves out"
	@echo "make test-pandas2  run all tests on PyPSA 1.2.4 with pandapower"
	@echo "make test-lowest   run make test on the oldest versions that we allow"
	@echo "make test-install  install a wheel and the git URL elsewhere, and run the demo"
	@echo "make docs          build the documentation into site/"
	@echo "make lint          check style and types"
	@echo "make format        fix style"
	@echo "make benchmark     time pypsa_srpm against PyPSA and assetra (ARGS=--help)"
	@echo "make clean         remove the environments and caches"

demo: .venv/installed
	.venv/bin/srpm auction ieee-rts-79

test: .venv/installed
	.venv/bin/python -m pytest -m "not slow" $(PARALLEL) $(ARGS)

test-slow: .venv/installed
	.venv/bin/python -m pytest -m slow $(PARALLEL) $(ARGS)

test-pandas2: .venv-pandas2/installed
	.venv-pandas2/bin/python -m pytest $(PARALLEL) $(ARGS)

# Compiled code is kept apart, as each version of numba discards that of another.
test-lowest: .venv-lowest/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba .venv-lowest/bin/python -m pytest -m "not slow" \
		$(PARALLEL) $(ARGS)

test-install: .venv/installed
	tests/install.sh

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build --config-file docs/site/mkdocs.yml

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

format: .venv/installed
	.venv/bin/ruff check --fix-only .
	.venv/bin/ruff format .

benchmark: .venv/installed .venv-pandas2/installed .venv-benchmark/installed
	.venv/bin/python tests/benchmarks/run.py \
		--pandapower .venv-pandas2/bin/python --assetra .venv-benchmark/bin/python $(ARGS)

clean:
	rm -rf .venv .venv-* site .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -prune -exec rm -rf {} +

# pandapower 3.5 needs pandas 2, and PyPSA 1.2.4 is the last release that runs on it.
.venv/installed: PACKAGES = -e ".[dev]"
.venv-pandas2/installed: PACKAGES = -e ".[dev,pandapower]" "pypsa==1.2.4"
.venv-docs/installed: PACKAGES = -e ".[docs]"
.venv-benchmark/installed: PACKAGES = -e ".[benchmark]"

# Only uv can resolve to the lowest versions. Their wheels exist for Python 3.11 and 3.12.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest/bin/python \
		--resolution lowest-direct -e ".[dev]"
	touch $@

# uv is several times faster. pip steps in where only it knows how to reach the packages.
%/installed: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet uv
	$*/bin/uv pip install --quiet --compile-bytecode --python $*/bin/python $(PACKAGES) \
		|| $*/bin/python -m pip install --quiet $(PACKAGES)
	touch $@
