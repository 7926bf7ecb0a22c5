# Every target makes what it needs in .venv. It takes only Python 3.11 or later and a C compiler.
PYTHON ?= python3
BIN := .venv/bin
COMPILED := setup.py pyproject.toml amle/models.py amle/_kernels/prebuilt.py amle/_kernels/toolchain.py \
	$(wildcard amle/*.pyx amle/_native/*.* amle/_codegen/*.py amle/_densities/*.py amle/_modelling/*.py)

.PHONY: demo test lint pytest bench tables study packaging sanitize tiers fuzz clean

demo: .venv/amle-built
	@for model in vasicek cir ckls; do $(BIN)/amle fit --example --model $$model || exit; echo; done

test: .venv/amle-built .venv/group-test
	@$(MAKE) --no-print-directory --jobs=2 lint pytest

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest:
	$(BIN)/pytest -q -n auto --dist worksteal

bench: .venv/amle-built .venv/group-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest benchmarks --benchmark-columns=median,rounds

tables: .venv/amle-built
	$(BIN)/python benchmarks/paper_tables.py

study: .venv/amle-built
	$(BIN)/python benchmarks/reliability_study.py
	$(BIN)/python benchmarks/zoo.py
	$(BIN)/python benchmarks/coverage_study.py
	$(BIN)/python benchmarks/design_coverage.py

packaging: .venv/amle-built .venv/group-packaging
	$(BIN)/python tools/check_packaging.py
	$(BIN)/python tools/check_other_machines.py

sanitize: .venv/amle-built .venv/group-test
	sh tools/sanitize.sh $(BIN)/python

tiers: .venv/amle-built .venv/group-test
	AMLE_TEST_ALL_TIERS=1 $(BIN)/pytest -q -n auto tests/test_densities.py -k reference_points

fuzz: .venv/amle-built
	$(BIN)/python tools/fuzz_formulas.py -20 1000

clean:
	rm -rf .venv build dist *.egg-info amle/_core.c amle/*.so amle/_kernels/*.so

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"

.venv/amle-built: .venv/pyvenv.cfg $(COMPILED)
	@echo "Building amle, which takes about a minute"
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/group-%: .venv/pyvenv.cfg pyproject.toml
	$(BIN)/python -m pip install --quiet --group $*
	@touch $@
