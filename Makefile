PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PEERS ?= .venv-peers
BOX_PEERS ?= .venv-box-peers
LOWEST ?= .venv-lowest
SUITES ?= multitarget boxes ranked toa linking binary cooperative

.PHONY: install compare quick test lint docs lowest figures suites benchmark wheel

install: $(VENV)/installed

# Bytecode is compiled on every core, where pip would use one.
$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	-$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib workbench methods scenarios recordings
	touch $@

compare: install
	$(BIN)/workbench compare --trials 16 --out results/compare

quick: install
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadgroup -m 'not slow'

test: install
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadgroup $(if $(COVERAGE),--cov)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# Fails on a broken link or anchor.
docs: install
	$(BIN)/mkdocs build

# The tests, on the oldest Python and libraries that pyproject.toml allows. Only trackpy has no wheel.
lowest: install
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --compile-bytecode \
		--only-binary :all: --no-binary trackpy --editable '.[test]'
	$(LOWEST)/bin/python -m pytest --quiet --numprocesses 2 --dist loadgroup

figures: install
	$(BIN)/workbench figures $(if $(WORKBENCH_DATA),--data $(WORKBENCH_DATA))

# Each suite's table for the built-in methods. The stores stay beside the tables, so a second run resumes.
suites: install
	for suite in $(SUITES); do \
		$(BIN)/workbench run suite:$$suite --out results/suites/runs/$$suite || exit; \
		cp results/suites/runs/$$suite/ranks.md results/suites/$$suite.md; \
	done

# The wheel, in an environment of its own and away from this tree, beside a file that could shadow our own `methods`.
wheel: install
	rm -rf build dist
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/python .ci/check_wheel.py dist/*.whl

# The peers pin older libraries than ours, so they live in an environment of their own.
$(PEERS)/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement $<
	touch $@

# Roboflow's trackers need NumPy 2, which two of those refuse.
$(BOX_PEERS)/installed: benchmarks/peers/requirements-boxes.txt
	$(PYTHON) -m venv $(BOX_PEERS)
	$(BOX_PEERS)/bin/python -m pip install --quiet --requirement $<
	touch $@

# ONLY=toa runs just bench_toa.py, and PART=gunshots just that part of it.
benchmark: install $(PEERS)/installed $(BOX_PEERS)/installed
	export PEERS_PYTHON=$(PEERS)/bin/python BOX_PEERS_PYTHON=$(BOX_PEERS)/bin/python; \
	for script in benchmarks/bench_$(or $(ONLY),*).py; do $(BIN)/python $$script $(PART) || exit; done
