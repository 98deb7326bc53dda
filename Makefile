PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

export GEONET_SIMULATORS ?= $(abspath $(VENV))/simulators

.PHONY: demo simulators test quick mixes lint benchmarks plugin

demo: $(VENV)/.run
	$(BIN)/geonet design --streets data/kotka/kotka.osm.pbf --customers data/kotka/customers.shp \
		--plant data/kotka/plant.shp --id osm_id --value worth --trench-cost 50 --drop-cost 20 \
		-o out/kotka.gpkg

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2

# For use while working: it is to stay within 90 s on two cores, once the solver is compiled.
QUICK := tests/settings tests/plan tests/verify/test_check.py tests/adapters/test_tables.py \
	tests/network/test_streets.py tests/network/test_drops.py tests/network/test_supply.py \
	tests/solvers/test_business.py tests/planning/test_fixed_cost.py \
	tests/planning/test_repeatable.py tests/planning/test_order.py

quick: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 $(QUICK)

# So many new towns for each property, where `test` tries the same few each time.
GEONET_MIXES ?= 1000

mixes: $(VENV)/.test
	GEONET_MIXES=$(GEONET_MIXES) $(BIN)/python -m pytest -n 2 tests/mixes

# pandapower needs pandas 2, so it and the OFDS validator have an environment of their own.
simulators:
	$(PYTHON) -m venv $(GEONET_SIMULATORS)
	$(GEONET_SIMULATORS)/bin/python -m pip install -q "pandapipes>=0.12" "pandapower>=3.1" "pandas<3" \
		"libcoveofds>=0.10"

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.benchmark simulators
	$(BIN)/python -m benchmarks $(WHICH)

plugin:
	$(PYTHON) qgis_plugin/build.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,plot,explore,parquet,dask,dem,cad]"
	touch $@

$(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
