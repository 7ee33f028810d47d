PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)
LOWEST := build/lowest
NEWEST := build/newest
PYTHON_NEWEST ?= $(shell tools/newest_python $(BIN)/uv $(abspath build/pythons))
SOURCES := $(shell find star_env baselines agents -name '*.py')
NOTEBOOKS := $(patsubst docs/tutorials/%.md,build/tutorials/%.ipynb,$(wildcard docs/tutorials/*.md))

.PHONY: demo test lint benchmark wheel-check docs tutorials integration libraries lowest newest slow llvm

# pip compiles no module, which saves much of its time. Python then compiles those that are used, and must keep them.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each of these files says that some extras are installed.
.venv/agents: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[agents]"
	touch $@

$(READY): pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[agents,dask,minari,pettingzoo,dev]"
	touch $@ .venv/agents

.venv/docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@

.venv/everything: $(READY)
	$(INSTALL) ".[docs,rt,libraries]"
	touch $@ .venv/docs

demo: .venv/agents
	$(BIN)/python tools/demo.py $(DEMO)

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --max-warnings 0 -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python benchmarks/speed.py

wheel-check: $(READY)
	$(BIN)/python .ci/check_install.py

docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

tutorials: $(NOTEBOOKS)

build/tutorials/%.ipynb: docs/tutorials/%.md tests/integration/claims/%.py $(SOURCES) .venv/everything | llvm
	$(BIN)/python tools/notebooks.py $< $@

llvm: | $(BIN)/python
	tools/install_llvm $(BIN)/python

# Its parts run two at a time, on one thread each.
integration: .venv/everything
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(MAKE) --jobs 2 --output-sync libraries lowest slow newest

libraries: .venv/everything
	$(MAKE) --jobs 1 tutorials docs
	$(BIN)/python -m pytest tests/integration

slow: $(READY)
	$(BIN)/python -m pytest -m slow

# The list leaves out the slow tests, and one of wrappers that Gymnasium 1.1 cannot stack on any environment.
lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--requirements pyproject.toml --extra agents --extra dask --extra minari
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-deps --editable .
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints constraints.txt pytest hypothesis
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/python -m pytest -q @tests/lowest.txt

# The environment alone, with the newest libraries: tests that need PyTorch are skipped.
newest: $(READY)
	@set -e; python="$(PYTHON_NEWEST)"; \
	if [ -z "$$python" ]; then echo "There is no newer Python, so its tests are skipped. PYTHON_NEWEST=PATH names one."; exit; fi; \
	set -x; \
	$(BIN)/uv venv --quiet --clear --python "$$python" $(NEWEST); \
	$(BIN)/uv pip install --quiet --python $(NEWEST) --upgrade --editable ".[pettingzoo]" pytest hypothesis; \
	NUMBA_CACHE_DIR=$(abspath $(NEWEST))/kernels $(NEWEST)/bin/python -m pytest @tests/newest.txt
