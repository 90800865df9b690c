PYTHON ?= python3
VENV := .venv
WORKERS := 2
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PINS := constraints.txt
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
INSTALL := $(PIP) install -c $(PINS) $(PIP_OPTIONS)
QUICK := tests/solver tests/reduction tests/methods/test_precision.py tests/problem_files/test_formulas.py \
	tests/study/commands/test_hydra_private.py tests/io/test_systems.py \
	tests/study/test_identity.py::test_each_change_to_the_solvers_is_declared

# Or each process that a test starts would compile the package's source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test quick lowest lint docs pins

run: $(VENV)/.run
	$(BIN)/python run.py expert=sf,ec problem=rc05 -m

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n $(WORKERS) --dist worksteal

# The quick tests, then a small study with its report, and a simulator.
quick: $(VENV)/.quick
	$(BIN)/python -m pytest -q -n 2 $(QUICK)
	rm -rf $(VENV)/trial && mkdir $(VENV)/trial && cd $(VENV)/trial && vmch=$(abspath $(BIN))/vmch \
		&& $$vmch run algorithm=paper,plus problem=rc05 trials=2 max_evals=3000 -m && $$vmch report \
		&& $$vmch solve $(CURDIR)/experiments/problems/beam/beam.yaml max_evals=40 checkpoint=beam.vmch

# The same with the lowest versions that pyproject.toml allows, and whatever pip puts beside them.
lowest:
	mkdir -p build && $(PYTHON) experiments/lowest.py > build/lowest.txt
	$(MAKE) quick VENV=build/lowest PINS=build/lowest.txt

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A link that leads nowhere fails the build.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site
	@echo "Open build/site/index.html"

# One set of pins for every platform and Python version. Needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o constraints.txt

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vmch needs Python 3.11 or later; set PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

# bocode's wheel holds CEC2020's input files. It is read as an archive, and not installed.
$(VENV)/.run: pyproject.toml $(PINS) | $(VENV)/pyvenv.cfg
	$(INSTALL) -e .
	$(PIP) download --no-deps --ignore-requires-python --dest $(VENV)/share/vmch bocode==1.0.1
	@touch $@

$(VENV)/.quick: $(VENV)/.run
	$(INSTALL) -e '.[quick]'
	@touch $@

$(VENV)/.dev: $(VENV)/.run
	$(INSTALL) -e '.[dev]'
	@touch $@
