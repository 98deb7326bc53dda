PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmarks plugin

demo: $(VENV)/.run
	$(BIN)/geonet design --streets data/kotka/kotka.osm.pbf --customers data/kotka/customers.shp \
		--plant data/kotka/plant.shp --id osm_id --value worth --trench-cost 50 --drop-cost 20 \
		-o out/kotka.gpkg

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(WHICH)

plugin:
	$(PYTHON) qgis_plugin/build.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,plot,explore,parquet,dask]"
	touch $@

$(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
