# Every target sets up its own environment in .venv on first use.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c '$(SUPPORTED)' 2>/dev/null && { echo $$p; break; }; done)
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install -q

.PHONY: run test test-r test-slurm test-windows test-lowest lint docs reproduce-all benchmark benchmark-scale clean

run: .venv/run
	@$(BIN)/python -m simstudy experiment=gervini_table5 $(if $(REPS),reps=$(REPS)) $(ARGS)

reproduce-all: .venv/run
	@$(BIN)/python -m simstudy reproduce-all $(if $(REPS),reps=$(REPS)) $(ARGS)

test: .venv/develop
	$(BIN)/python -m pytest -q -n 2 --dist loadfile $(ARGS)

test-r: .venv/develop
	RPY2_CFFI_MODE=ABI $(INSTALL) -e ".[test-r]"
	$(BIN)/python -m pytest -q tests/test_gallery.py -k written_in_r $(ARGS)

test-slurm: .venv/develop
	bash tests/slurm/one_node.sh $(BIN)/python -m pytest -q tests/slurm/check_slurm.py $(ARGS)

# The tests left out need os.environb, which Windows lacks.
test-windows: .venv/develop
	bash tests/windows/wine.sh -m pytest -q -p no:cacheprovider tests/windows/check_windows.py \
		tests/engine/reuse/test_inputs.py -k "not every_cell" $(ARGS)

# An environment of its own, with the lowest version that pyproject.toml allows of each dependency.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^test = /p' pyproject.toml | grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > build/lowest/floors.txt
	echo 'pyparsing<3.3' >> build/lowest/floors.txt  # later ones warn of the oldest matplotlib
	build/lowest/bin/python -m pip install -q -c build/lowest/floors.txt -e ".[test]"
	build/lowest/bin/python -m pytest -q -n 2 --dist loadfile $(ARGS)

docs: .venv/develop
	@$(INSTALL) -e ".[docs]" >&2
	$(BIN)/python -m docs.site.build $(if $(REPS),--reps $(REPS))

lint: .venv/develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/develop
	$(BIN)/python -m benchmarks $(ARGS)

benchmark-scale: .venv/develop
	$(BIN)/python -m benchmarks scale

clean:
	rm -rf .venv build .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "simstudy needs Python 3.11 to 3.14" >&2; exit 1; }
	@echo "Setting up .venv" >&2
	@$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/python
	@$(INSTALL) -e . >&2
	@$(BIN)/python -m compileall -q simstudy >&2
	@touch $@

.venv/develop: pyproject.toml | $(BIN)/python
	@$(INSTALL) -e ".[test,lint]" >&2
	@$(BIN)/python -m compileall -q simstudy >&2
	@touch $@ .venv/run
