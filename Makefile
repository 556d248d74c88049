# Everything is installed into .venv. If PYTHON already has torch, that copy is used as it is.
PYTHON ?= python3
BIN := .venv/bin
TORCH_HOME_DIR := $(shell $(PYTHON) -c "import importlib.util as u, pathlib as p; \
	s = u.find_spec('torch'); print(p.Path(s.origin).parents[1] if s else '')")
PINS := $(if $(TORCH_HOME_DIR),,--constraint constraints.txt)

.PHONY: demo test lint bench
.PRECIOUS: .venv/has-%

demo: .venv/has-gpupro
	$(BIN)/gpupro demo

test: .venv/has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

.venv/has-gpupro: pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	echo "$(TORCH_HOME_DIR)" > "$$($(BIN)/python -c "import site; print(site.getsitepackages()[0])")/torch.pth"
	$(BIN)/pip install --quiet $(PINS) --editable .
	touch $@

.venv/has-%: .venv/has-gpupro
	$(BIN)/pip install --quiet $(PINS) --editable ".[$*]"
	touch $@
