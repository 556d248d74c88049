# Everything is installed into .venv. If PYTHON already has torch, that copy is used as it is.
PYTHON ?= python3
BIN := .venv/bin
TORCH_HOME_DIR := $(shell $(PYTHON) -c "import importlib.util as u, pathlib as p; \
	s = u.find_spec('torch'); print(p.Path(s.origin).parents[1] if s else '')")
PINS := $(if $(TORCH_HOME_DIR),,--constraint constraints.txt)
# Without bytecode on disk, each process that a test starts would compile its imports again.
PYTEST_SETTINGS := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1
# With these, glibc keeps freed memory, which would otherwise have to be faulted in again.
PYTEST_SETTINGS += MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
PYTEST := $(PYTEST_SETTINGS) $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
# The Tritons that come with the pinned torch, with the oldest supported one, and with torch 2.11.
TRITON := triton==3.7.1
OLDEST_TRITON := .venv/triton-3.2.0
HOPPER_TRITON := .venv/triton-3.6.0
BARE := PYTHONPATH=$(CURDIR)/tests/bare OMP_NUM_THREADS=1 $(BIN)/python
COMPILED_TESTS := tests/ops tests/algorithms tests/solver/attack tests/constraints/test_brute_force.py \
	tests/constraints/test_multipliers.py tests/objectives/test_contract.py \
	tests/objectives/test_evaluator.py
OLDEST := $(CURDIR)/.venv/oldest
OLDEST_TESTS := tests/algorithms/test_greedy.py tests/constraints/test_feasibility.py \
	tests/constraints/test_use.py tests/objectives/test_inputs.py tests/objectives/test_modular.py \
	tests/io/test_samples.py tests/io/test_round_trips.py tests/cli/test_select.py \
	tests/cli/test_output.py tests/cli/test_rows.py tests/cli/test_doctor.py \
	tests/core/test_code_cache.py tests/test_batched.py

.PHONY: demo test test-compile test-triton test-bounds test-oldest test-bare lint docs bench bench-gpu
.PRECIOUS: .venv/has-%

demo: .venv/has-gpupro
	$(BIN)/gpupro demo

test: .venv/has-test
	$(PYTEST) -m "not triton and not warm_up" $(ARGS)

test-compile: .venv/has-test
	$(PYTEST) -n 0 -m warm_up tests/cli/test_doctor.py

# The GPU kernels, interpreted and compiled. This needs Linux, but no GPU. The Triton of the oldest
# supported torch only compiles them, because its interpreter fails under a recent NumPy.
test-triton: .venv/has-test .venv/has-triton $(OLDEST_TRITON) $(HOPPER_TRITON)
	$(PYTEST) -m triton
	PYTHONPATH=$(CURDIR)/$(OLDEST_TRITON) $(PYTEST) tests/ops/test_triton.py -k compiles
	PYTHONPATH=$(CURDIR)/$(HOPPER_TRITON) $(PYTEST) -n 0 tests/ops/test_triton.py -k "compiles and 90"

# Compiled loops do not check their indices unless asked.
test-bounds: .venv/has-test
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "not triton" $(COMPILED_TESTS)

# A part of the tests, with the oldest dependencies that we allow in front of the installed ones.
# The installed ones may declare plugins for pytest that the oldest lack, and the oldest use
# deprecated parts of their own dependencies.
test-oldest: .venv/has-test .venv/has-oldest
	PYTHONPATH=$(OLDEST) NUMBA_CACHE_DIR=$(OLDEST)/compiled PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
		$(PYTEST) -p xdist.plugin -W ignore::DeprecationWarning $(OLDEST_TESTS)

# With the packages hidden that a bare PyTorch image lacks, the tests load and the GPU check runs.
test-bare: .venv/has-test
	$(BARE) -m pytest --collect-only -qq
	$(BARE) -m benchmarks.gpu --out build/gpu --device cpu --quick

lint: .venv/has-lint
	$(BIN)/python -m ruff check
	$(BIN)/python -m ruff format --check
	$(BIN)/python -m mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

# This installs nothing, since a machine with a GPU may have no network.
bench-gpu:
	$(firstword $(wildcard $(BIN)/python) $(PYTHON)) -m benchmarks.gpu --out build/gpu $(ARGS)

.venv/has-gpupro: pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	echo "$(TORCH_HOME_DIR)" > "$$($(BIN)/python -c "import site; print(site.getsitepackages()[0])")/torch.pth"
	$(BIN)/pip install --quiet $(PINS) --editable .
	touch $@

# A CUDA build of torch comes with the Triton that it requires, which must stay.
.venv/has-triton: .venv/has-gpupro
	$(BIN)/pip show --quiet triton 2>/dev/null || $(BIN)/pip install --quiet $(TRITON)
	touch $@

.venv/triton-%: | .venv/has-gpupro
	$(BIN)/pip install --quiet --no-deps --target $@ triton==$*

.venv/has-oldest: .venv/has-test .ci/oldest.py
	rm -rf $(OLDEST)
	$(BIN)/pip install --quiet --no-warn-conflicts --target $(OLDEST) $$($(BIN)/python .ci/oldest.py)
	touch $@

.venv/has-%: .venv/has-gpupro
	$(BIN)/pip install --quiet $(PINS) --editable ".[$*]"
	touch $@
