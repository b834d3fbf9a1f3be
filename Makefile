# Each target makes .venv and installs what it needs there. All it takes is Python 3.11 or later.

PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= $(basename $(notdir $(shell grep -l __main__ benchmarks/*.py)))

# Without cached bytecode, each of the many processes that the tests start would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-servers test-oldest lint format bench mixin clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile

demo: $(VENV)/.with-demo ## Watch simulated queues; ARGS="--listen 127.0.0.1:8080" moves the page
	@$(BIN)/mg1-agent demo $(ARGS)

test: $(VENV)/.with-test ## Run the tests; ARGS="tests/stream -n 0" runs some, one at a time
	@bash .ci/system-packages || echo "The tests that need those programs will be skipped."
	$(BIN)/mg1-agent compile
	$(BIN)/pytest --numprocesses=4 --dist=loadfile $(ARGS)

test-servers: $(VENV)/.with-test $(VENV)/.with-frameworks ## Run the tests on real servers and job frameworks that are too slow for CI
	@bash .ci/system-packages nodejs npm pgbouncer postgresql rabbitmq-server redis-server ruby-sidekiq
	npm install --silent --no-package-lock --prefix tests/support/frameworks
	$(BIN)/pytest -m servers $(ARGS)

test-oldest: $(VENV)/.with-lint ## Run a part of the tests on the oldest dependencies that are allowed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest --resolution lowest-direct --editable ".[rabbitmq]"
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest aio-pika redis hypothesis psutil pytest pytest-asyncio pytest-timeout
	NUMBA_CACHE_DIR=$(VENV)/oldest/numba $(VENV)/oldest/bin/pytest --quiet tests/end_to_end/test_every_dependency.py

lint: $(VENV)/.with-lint ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.with-lint ## Format the code
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

bench: $(VENV)/.with-test ## Run the benchmarks; BENCHMARKS="rate refresh" picks some
	@bash .ci/system-packages mosquitto
	@failed=; for name in $(BENCHMARKS); do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name || failed="$$failed $$name"; \
	done; test -z "$$failed" || { echo "Failed:$$failed"; exit 1; }

mixin: $(VENV)/.with-test ## Write the alert rules and the dashboard from deploy/mixin
	$(BIN)/python -m deploy.mixin

clean: ## Remove the environment and the caches
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "This needs Python 3.11 or later. Name one: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-runtime: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV), which takes a minute the first time."
	$(BIN)/pip install --quiet --editable .
	@touch $@

# The stem is an extra of pyproject.toml. Most of what it brings is never imported, and needs no compiling.
$(VENV)/.with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	@touch $@ $(VENV)/.with-runtime
