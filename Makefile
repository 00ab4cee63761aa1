# Each target makes the environment that it needs, from the versions that we have tested.
# On Windows, run make from Git Bash.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS = Scripts
else
PYTHON ?= python3
SCRIPTS = bin
endif
BIN = .venv/$(SCRIPTS)
INSTALL = -m pip install --quiet --prefer-binary
TESTED = --constraint .ci/constraints.txt
SETTINGS = pyproject.toml .ci/constraints.txt

.PHONY: demo test test-cuda lint platforms wheel releases bench

demo: .venv/.installed
	$(BIN)/physlearn fit --config auxetic

# The tests' own files are UTF-8, whatever the machine's default.
test test-cuda: export PYTHONUTF8 = 1

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# With no constraints, pip keeps the torch, nvmath and cuDSS that were installed for this GPU.
test-cuda: | .venv/pyvenv.cfg
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	$(BIN)/pytest -m cuda
	$(BIN)/python benchmarks/gpu.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy physlearn

platforms: .venv/.installed-dev
	bash .ci/check-platforms $(BIN)/python

wheel: .venv/.installed-dev
	bash .ci/check-wheel

releases: .venv/.installed-dev
	bash .ci/check-release

bench: .venv-bench/.installed
	.venv-bench/$(SCRIPTS)/python benchmarks/cycle.py
	.venv-bench/$(SCRIPTS)/python benchmarks/aging_loop.py
	.venv-bench/$(SCRIPTS)/python benchmarks/static.py

.venv/pyvenv.cfg .venv-bench/pyvenv.cfg:
	$(PYTHON) -m venv $(@D)

.venv/.installed: $(SETTINGS) | .venv/pyvenv.cfg
	$(BIN)/python $(INSTALL) $(TESTED) --editable .
	touch $@

.venv/.installed-dev: $(SETTINGS) | .venv/pyvenv.cfg
	$(BIN)/python $(INSTALL) $(TESTED) --editable '.[dev]'
	touch $@ .venv/.installed

.venv-bench/.installed: $(SETTINGS) | .venv-bench/pyvenv.cfg
	.venv-bench/$(SCRIPTS)/python $(INSTALL) $(TESTED) --editable '.[bench]'
	touch $@
