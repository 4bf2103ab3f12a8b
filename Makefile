PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint pins bounds

demo: .venv/for-demo
	@exec $(BIN)/twin demo $(ARGS)

test: .venv/for-tests
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: .venv/for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Try the oldest versions that pyproject.toml allows, in an environment of their own.
bounds:
	$(PYTHON) .ci/lower_bounds.py $(ARGS)

# Pin the versions that are installed now.
pins:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "twin needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/for-demo: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/for-tests: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@# The tests use only its Sparkplug encoder. Its MQTT client would hold paho below version 2.
	$(BIN)/pip install --quiet --constraint constraints.txt --no-deps pysparkplug
	@touch $@ .venv/for-demo
