# The tests start many processes, and each would otherwise compile every module again.
unexport PYTHONDONTWRITEBYTECODE

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-lowest lint coverage mutants bench evidence notebooks docs

demo: .venv/.run
	@$(BIN)/market-sim run scenarios/demo.yaml --report

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal -m slow

test-lowest: .venv-lowest/.done
	.venv-lowest/bin/pytest -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

coverage: .venv/.dev
	$(BIN)/pytest -n auto --cov --cov-report=term-missing:skip-covered

mutants: .venv/.mutants
	$(BIN)/python tests/mutants.py $(ONLY)

bench: .venv/.run .venv-peers/.done
	$(BIN)/python benchmarks/speed.py --peers .venv-peers/bin/python $(ONLY)

evidence: .venv/.evidence
	$(BIN)/python benchmarks/evidence.py $(ONLY)

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

notebooks: .venv/.notebooks
	$(BIN)/python notebooks/refresh.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --quiet -e .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	@touch $@ .venv/.run

.venv/.evidence .venv/.mutants .venv/.notebooks: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[$*]'
	@touch $@ .venv/.run

# PyMarket needs an older pandas, so it gets an environment of its own.
.venv-peers/.done:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet pymarket 'pandas<3' matplotlib networkx pulp
	@touch $@

# The oldest libraries that pyproject.toml allows. The tests' own tools come after, and are current.
.venv-lowest/.done: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
		-r pyproject.toml --extra dask -e .
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest -e '.[test]'
	@touch $@
