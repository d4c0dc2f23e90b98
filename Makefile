# Each target creates .venv and installs what it needs.
PYTHON ?= python3
EXTRAS := rl,cluster,highway,mujoco,onnx,minari,docs,dev
BENCHMARKS := release rollouts study overhead simulators workers training tightness learned pockets invariance adversaries falsifiers estimates users_world
ON_WALKERS = robots rules regressions $(if $(POLICIES),stresses)
# For test-reference: the systems generated around each kind, and their seed.
SYSTEMS ?= 100
SEED ?= 1
# For benchmarks: the folder of benchmarks/walkers.py. Without it the robots are left out.
POLICIES ?=
BIN := .venv/bin
# The extras are compiled as they are first used. Tests start many processes, so that must be kept.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: study docs test test-quick chromium test-reference test-lowest lint paper benchmarks check-install

study: .venv/core
	$(BIN)/safegym demo --out results/study $(ARGS)

test: .venv/everything chromium
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

test-quick: .venv/everything
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow" $(ARGS)

chromium:
	@command -v "$${CHROMIUM:-chromium}" >/dev/null || sh .ci/install-chromium

test-reference: .venv/everything
	REFERENCE_SYSTEMS=$(SYSTEMS) REFERENCE_SEED=$(SEED) \
		$(BIN)/pytest tests/reference --numprocesses 2 --dist worksteal $(ARGS)

docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html"

test-lowest:
	PYTHON=$(PYTHON) .ci/test-lowest $(ARGS)

lint: .venv/everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

paper: .venv/core
	$(BIN)/python examples/reproduce_paper.py --out results/reproduction $(ARGS)

benchmarks: .venv/everything
	$(INSTALL) ".[peers]"
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done
	for name in $(ON_WALKERS); do \
		$(BIN)/python -m benchmarks.$$name $(if $(POLICIES),--policies "$(POLICIES)") || exit; done

check-install:
	.ci/check-install

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/docs: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@ .venv/core

.venv/everything: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$(EXTRAS)]" --no-compile
	touch $@ .venv/core .venv/docs
