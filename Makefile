BIN := .venv/bin

.PHONY: env demo lint test bench

env:
	@tools/install.sh

demo: env
	$(BIN)/feot demo slalom --out out/slalom

lint: env
	$(BIN)/ruff check .
	$(BIN)/mypy

test: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal
