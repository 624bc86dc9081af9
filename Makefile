# `make demo` and `make test` need only Python 3.11+ and a C++20 compiler; they set up the rest in .venv.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml CMakeLists.txt $(shell find cpp/include cpp/bindings python codegen -type f \
	! -name '*.pyc' ! -name '*.so')
CPP := $(shell find cpp tests examples bench -name '*.[ch]pp' ! -path '*/generated/*' ! -path 'tests/fixtures/*')

.PHONY: demo test lint generate bench figures docs clean

demo: .venv/installed
	@$(BIN)/python examples/demo.py

test: .venv/installed .venv/extra-test
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -n auto

lint: .venv/installed .venv/extra-test .venv/extra-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	@echo clang-format
	@$(BIN)/clang-format --dry-run --Werror $(CPP)

# Needs no build, so it also works when the checked-in code does not compile.
generate: $(BIN)/python
	$(BIN)/pip install --quiet sympy
	PYTHONPATH=codegen $(BIN)/python -m charlier_codegen

bench: .venv/installed .venv/extra-bench
	$(BIN)/python bench/run.py $(TOPICS)

figures: .venv/installed .venv/extra-bench
	$(BIN)/python bench/draw.py

docs: .venv/installed .venv/extra-docs
	$(BIN)/mkdocs build --strict

clean:
	rm -rf .venv build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Charlier needs Python 3.11+: set PYTHON=")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet scikit-build-core pybind11 cmake ninja

# What is installed, and so tested, is the wheel. The build folder is kept, so a change rebuilds only what it touches.
.venv/installed: $(SOURCES) | $(BIN)/python
	@echo "Building the wheel; the first time takes a few minutes."
	rm -rf dist
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pip wheel --quiet --no-deps --no-build-isolation \
		--config-settings build-dir=build/wheel --wheel-dir dist .
	$(BIN)/pip install --quiet --force-reinstall --no-deps dist/*.whl
	$(BIN)/pip install --quiet dist/*.whl
	touch $@

.venv/extra-%: pyproject.toml | .venv/installed
	$(BIN)/pip install --quiet "$$(echo dist/*.whl)[$*]"
	touch $@
