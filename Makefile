# Needs Python 3.11 or later and a C++ compiler. Everything else is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
# Name a board with `make program BOARD=SERIAL`.
BOARD_OPTION := $(if $(BOARD),--board '$(BOARD)')

.PHONY: help demo quick pictures test test-verilator test-arm64 test-service test-multisync test-in-step test-ledfx ship bitstream program lint formal bench lock

help:  ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "make %-15s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

include boards/adapter/adapter.mk

demo: .venv/runtime  ## Scan and animate simulated strips through the real gateware
	$(BIN)/icepixel demo --out build/demo.gif

quick: lint  ## Lint, and run the tests that need no simulator, browser or real time
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal -m "not slow" --ignore tests/formal

test: .venv/dev  ## Run the tests
	PYTHONWARNDEFAULTENCODING=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal --ignore tests/formal

test-verilator: .venv/dev  ## Run the waveform and scan tests on the system's Verilator, as a Raspberry Pi would
	VERILATOR=verilator $(BIN)/pytest -q -n auto --maxprocesses 8 tests/system/test_waveforms.py tests/system/test_scan.py

test-arm64: .venv/dev  ## Install and use the package in Debian's arm64 Python, under qemu-user
	tests/hosts/arm64/run $(BIN)/python

test-service: .venv/dev  ## Install the service in a Debian container, and try to bring it down. Needs root
	tests/hosts/service/run $(BIN)/python

test-multisync: .venv/dev  ## Have three servers follow an FPP player for a minute, in real time
	$(BIN)/python -m tests.show.three_remotes

test-in-step: .venv/dev  ## Have three servers play one schedule for a minute, in real time
	$(BIN)/python -m tests.standalone.three_players

test-ledfx: .venv/dev  ## Install LedFx, which needs libportaudio2, and let it light us as a WLED
	$(PYTHON) -m venv build/ledfx
	build/ledfx/bin/pip install --quiet ledfx==2.2.1
	LEDFX=build/ledfx/bin/ledfx $(BIN)/pytest -q tests/show/test_neighbours.py -k ledfx

bitstream: .venv/runtime  ## Build build/icepixel.bin and build/report.json
	$(BIN)/icepixel build

ship: .venv/runtime  ## Renew the bitstream in the package, after a change to the gateware or its tools
	$(BIN)/python -m icepixel_boards.icebreaker.shipped

program: .venv/runtime  ## Flash the attached iCEBreaker
	$(BIN)/icepixel program $(BOARD_OPTION)

pictures: .venv/dev  ## Renew the manual's pictures of the page
	$(BIN)/python -m tests.manual.pictures

lint: .venv/dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

formal: .venv/dev  ## Prove the gateware's safety properties
	$(BIN)/pytest -v -n auto --maxprocesses 8 tests/formal

bench: .venv/dev  ## Measure frame rates, CPU time and latency, beside other libraries
	$(BIN)/python -m benchmarks $(ONLY)

lock:  ## Pin the newest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet '.[dev]'
	build/lock/bin/pip list --format=freeze --exclude icepixel --exclude pip --exclude setuptools --exclude zeroconf \
		> requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "icepixel needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	touch $@

.venv/dev: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch .venv/runtime $@
