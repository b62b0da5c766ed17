PYTHON ?= python3
BIN = .venv/bin
# Many tests start a process, which is slow without Python's bytecode.
PYTEST = env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-simd outputs lint

demo: .venv/installed
	$(BIN)/searcher search data/query.fasta data/database.fasta --evalue 1e-3

test: .venv/installed-test
	$(PYTEST) -m "not other_simd"

test-simd: .venv/installed-test
	$(PYTEST) -m other_simd -k "$(ONLY)"

outputs: .venv/installed-test
	REWRITE_OUTPUTS=1 $(PYTEST) tests/release -k is_the_stored_one

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
