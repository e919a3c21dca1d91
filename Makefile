PYTHON ?= python3
DATA ?= rsmr-data
BIN := .venv/bin
# uv compiles no library, so Python has to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo ui test test-slow kernels lint docs bench

demo: .venv/.dev
	$(BIN)/rsmr demo --data "$(DATA)"

ui: .venv/.dev
	test -d "$(DATA)" || $(BIN)/rsmr demo --data "$(DATA)"
	$(BIN)/rsmr ui --data "$(DATA)"

# One worker more than there are cores, as some wait for a server or a browser.
test: kernels
	$(BIN)/pytest --numprocesses $$(($$(getconf _NPROCESSORS_ONLN) + 1)) --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-slow: .venv/.slow
	$(BIN)/pytest -m "slow or hypothesis" --hypothesis-profile wide --timeout 900

kernels: .venv/kernels.stamp

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m pipeline.manual docs
	$(BIN)/python -m pipeline.lineage.tracing

bench: .venv/.bench
	$(BIN)/python -m benchmarks

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv

# Kernels, libraries and tests are compiled once here, and not by each test worker and subprocess.
.venv/kernels.stamp: .venv/.dev $(shell find pipeline -name '*.py')
	$(BIN)/pytest --collect-only --quiet >/dev/null & $(BIN)/python -m tests.kernels && wait
	touch $@

# Each stamp stands for the package installed with the extra of that name.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable ".[dev,$*]"
	touch $@
