PYTHON ?= python3
BIN := .venv/bin
INSTALL := @$(BIN)/python demo/waiting.py Installing \
	$(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint bench

demo: .venv/.service
	@exec $(BIN)/python -m demo.run

test: .venv/.test
	$(BIN)/python -m tests.warm
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/.lint .venv/.oxlint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	.venv/node_modules/.bin/oxlint --deny-warnings app/console
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

bench: .venv/.test
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Obligor needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.service: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/.oxlint: Makefile | $(BIN)/python
	npm install --silent --no-save --no-package-lock --prefix .venv oxlint@1.99.0
	@touch $@

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@ .venv/.service
