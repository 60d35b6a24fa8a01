PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test check bench

demo: $(VENV)/.has-base
	mkdir -p demo
	$(BIN)/fertjax example period --out demo/rates.csv
	$(BIN)/fertjax fit demo/rates.csv --model pk2_adjusted --out demo/fits.csv
	$(BIN)/fertjax fit demo/rates.csv --model pk2_adjusted --where year=1970,2020 --plot demo/fits.png
	@echo "All the fits are in demo/fits.csv, and the picture is demo/fits.png."

test: $(VENV)/.has-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

check: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-dev $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.page --run

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
