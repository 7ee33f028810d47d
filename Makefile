PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test lint benchmark wheel-check

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[agents,dask,minari,dev]"
	touch $@

demo: $(READY)
	$(BIN)/python train.py --algo td3 --steps 9600 --interval 1920 --validation-slots 64 --out $(DEMO)
	$(BIN)/python evaluate.py --methods none random untrained td3=$(DEMO) joint --slots 300 --out $(DEMO)/test

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python benchmarks/speed.py

wheel-check: $(READY)
	$(BIN)/python .ci/check_install.py
