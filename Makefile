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

BENCHMARKS ?= baseline terms peers scaling acceleration large hodge files jko back_and_forth control barycenter hopf hopf_memory

bench: env
	$(BIN)/python -c 'import ot, threadpoolctl' 2>/dev/null || $(BIN)/python -m pip install -q -c tools/constraints.txt -e '.[bench]'
	@for name in $(BENCHMARKS); do echo "## $$name"; $(BIN)/python benchmarks/$$name.py || exit; done
