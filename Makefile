PYTHON ?= python3
VENV ?= .venv
ROUNDS ?= 1
OLDEST := $(VENV)-oldest
KERNELS := $(wildcard sscp_cli/kernels/*.[ch])
BIN := $(VENV)/bin
# A worker that has run out of tests takes some from another.
PARALLEL := -n auto --maxprocesses 4 --dist worksteal
# The tests' packages are installed without bytecode, since most of their modules are never imported.
# Python must then be free to keep the bytecode of those that are.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest sanitize lint bench accuracy docs

demo: $(VENV)/installed
	$(BIN)/sscp build sample_data/penguins.parquet --class species \
		| $(BIN)/sscp reg -y body_mass_g -x flipper_length_mm,species
	$(BIN)/sscp sample_data/tracts.csv | $(BIN)/sscp pca

test: $(VENV)/installed-test
	$(BIN)/pytest $(PARALLEL)

# The same tests with each dependency at the lower bound that pyproject.toml gives it.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) tests/lower_bounds.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(OLDEST)/bounds.txt --editable '.[test]'
	$(OLDEST)/bin/pytest $(PARALLEL)

# The kernels' tests under the address and undefined-behaviour sanitizers; needs GCC on Linux.
# ROUNDS makes the parser's fuzzer run longer, as in: make sanitize ROUNDS=50
sanitize: $(VENV)/installed-test
	SSCP_FUZZ_ROUNDS=$(ROUNDS) bash tests/kernels/sanitize.sh $(abspath $(BIN))/python

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ONLY picks sections, as in: make bench ONLY="peers sparse"
bench: $(VENV)/installed-bench
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

accuracy: $(VENV)/installed-test
	$(BIN)/python tests/benchmarks/accuracy.py

docs: $(VENV)/installed
	$(BIN)/python tests/command_reference.py > docs/commands.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The old extension is removed first, since it would stay in use if the new one did not compile.
$(VENV)/installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@rm -f sscp_cli/kernels/*.so
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-test $(VENV)/installed-dev: BYTECODE := --no-compile
$(VENV)/installed-%: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@rm -f sscp_cli/kernels/*.so
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(BYTECODE) --editable '.[$*]'
	@touch $@
