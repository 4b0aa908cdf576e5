PYTHON ?= python3
ARCH ?= $(shell uname -m)
WHEELS ?= dist/wheels
BIN := .venv/bin
PIP := $(BIN)/pip --quiet --disable-pip-version-check
INSTALL := $(PIP) install --constraint constraints.txt --editable
# As pip does for a wheel, so that start-up is quick even where Python may not write bytecode.
COMPILE := $(BIN)/python -m compileall -q controller drivers sim_devices

.PHONY: install demo test test-install lint bench soak campaign wheels

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/mgcc demo $(ARGS)

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

# Builds wheels and whole environments, which takes minutes and the package index.
test-install: .venv/.installed-dev
	$(BIN)/pytest -m install

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.installed-bench
	$(BIN)/python -m benchmarks.soak $(ARGS)

campaign: .venv/.installed
	$(BIN)/python -m benchmarks.campaign $(ARGS)

# Everything that `systemd/install.sh --wheels` needs. It fails if a dependency has no wheel for ARCH.
wheels: | $(BIN)/pip
	rm -f $(WHEELS)/mgcc-*.whl
	$(PIP) wheel --no-deps --wheel-dir $(WHEELS) .
	$(PIP) download --constraint constraints.txt --only-binary=:all: --dest $(WHEELS) $(WHEELS)/mgcc-*.whl \
		$(foreach glibc,2014 _2_24 _2_26 _2_27 _2_28,--platform manylinux$(glibc)_$(ARCH))

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mgcc needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	$(COMPILE)
	@touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$*]'
	$(COMPILE)
	@touch $@ .venv/.installed
