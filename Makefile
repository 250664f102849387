PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests in one file share traced code, so a file stays in one process. The hash seed orders the
# fields of NumPyro's priors, so processes share compiled code only if they agree on it.
PYTEST := PYTHONHASHSEED=0 $(BIN)/pytest -n 2 --dist loadfile
MEASURED ?= ../shared/data

.PHONY: demo test test-slow test-all test-versions test-lowest lint docs format figures validate bench wheel

demo: $(VENV)/.runtime
	$(BIN)/pdegp demo --out demo

test: $(VENV)/.dev
	$(PYTEST) --quick-compile -m 'not slow'

test-slow: $(VENV)/.dev
	$(PYTEST) --quick-compile -m 'slow and not study'

test-all: $(VENV)/.dev
	$(PYTEST)

test-versions: $(VENV)/.dev
	$(PYTEST) -m 'not slow or versions'

# Each dependency at the lowest version that pyproject.toml allows, and theirs at the newest.
test-lowest: | $(BIN)/pip
	$(BIN)/python -m venv .venv-lowest
	.venv-lowest/bin/pip install --quiet --editable '.[audio,geo]' pytest pytest-xdist \
		$$(sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",.*/\1==\2/p' pyproject.toml)
	PYTHONHASHSEED=0 .venv-lowest/bin/pytest -n 2 --dist loadfile --quick-compile -m 'not slow' \
		tests/readers tests/io tests/cli/test_options.py tests/cli/test_commands.py

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

figures: $(VENV)/.dev
	$(foreach name,paper_laplace paper_cavity driven_rod find_sources gallery,$(BIN)/python -m examples.figures.$(name) &&) true

validate: $(VENV)/.dev
	$(PYTEST) -m study
	$(foreach name,coverage calibration strengths diffusivity velocity records long_records directions sensors slips typed fuzzing,$(BIN)/python -m examples.validation.$(name) &&) true
	$(foreach name,vectors surveys sound siting measurements references,$(BIN)/python -m examples.validation.$(name) $(MEASURED) &&) true

bench: $(VENV)/.bench
	$(foreach name,likelihood sampling batch records velocity frames typed sound scaling tolerances,$(BIN)/python -m examples.benchmarks.$(name) &&) true
	$(foreach name,commands surveys,$(BIN)/python -m examples.benchmarks.$(name) $(MEASURED) &&) true

# Builds dist/*.whl, and runs its demo in a new environment outside the checkout.
wheel: | $(BIN)/pip
	rm -rf dist
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/python -m venv "$$scratch/env" && "$$scratch/env/bin/pip" install --quiet dist/*.whl && \
	cd "$$scratch" && XDG_CACHE_HOME="$$scratch" env/bin/pdegp demo && test -s demo/report.html

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=/path/to/python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.runtime
