PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: docs demo tables test test-lowest lint

demo: $(VENV)/.installed
	$(BIN)/sweep run sweeps/quick.toml

# It takes hours. `.venv/bin/python -m benchmarks --help` says how to make only some, and what data the others need.
tables: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet DFO-LS starsim surmise
	$(BIN)/python -m benchmarks $(if $(DATA),--data $(DATA))

test: $(VENV)/.installed-dev
	@# The tests start many processes, which would each compile the source where Python is told to keep no bytecode.
	-$(BIN)/python -m compileall -q sweep methods models
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(if $(CI),,-m "not slow")

# The declared lowest version of each dependency, in an environment of its own.
test-lowest: $(VENV)/.installed-dev
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct --no-header pyproject.toml \
		--extra hpc --extra baseline --extra optuna --extra abc --extra cma > $(VENV)/lowest.txt
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --constraint $(VENV)/lowest.txt --editable '.[test]'
	$(VENV)/lowest/bin/pytest --numprocesses 2 --dist loadfile -m "not slow"

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy sweep methods models
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
