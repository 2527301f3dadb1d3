PYTHON ?= python3
# Test processes at once. 0 runs them in pytest itself, as a debugger needs.
JOBS ?= 2
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PROTOS := $(wildcard protos/posfee/v1/*.proto)
MODELS := gateway/posfee_gateway/client/models
PROTOC = PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iprotos \
	--python_out=$(1) --grpc_python_out=$(1) --mypy_out=quiet:$(1) --mypy_grpc_out=quiet:$(1) $(PROTOS)

# Without bytecode, each process would compile all of posfee again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo console test lint protos check-protos check-image soak bench clean

install: $(VENV)/.run

$(VENV)/.run: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: $(VENV)/.run
	$(INSTALL) -e ".[$*]"
	@touch $@

demo: $(VENV)/.run
	@$(BIN)/posfee demo $(ARGS)

console: $(VENV)/.run
	@$(BIN)/posfee console --demo $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal $(ARGS)

lint: $(VENV)/.dev check-protos
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos

protos: $(VENV)/.dev
	@$(call PROTOC,protos)
	@$(BIN)/python protos/client_models.py $(MODELS)

check-protos: $(VENV)/.dev
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && $(call PROTOC,$$fresh) && \
	diff -r -x '*.proto' -x __init__.py -x __pycache__ $$fresh/posfee/v1 protos/posfee/v1 && \
	mkdir $$fresh/models && $(BIN)/python protos/client_models.py $$fresh/models && \
	diff -r -x __pycache__ $$fresh/models $(MODELS) || \
	{ echo "The generated modules are stale: run make protos"; exit 1; }

# These settings need no container engine, and no more privilege than chroot does.
check-image: export STORAGE_DRIVER = vfs
check-image: export BUILDAH_ISOLATION = chroot
check-image: $(VENV)/.test
	buildah build $(BUILD_ARGS) --file deploy/Dockerfile --tag localhost/posfee:check .
	$(BIN)/python -m pytest tests/deploy/check_image.py

soak: $(VENV)/.test
	$(BIN)/python -m tests.faults.soak $(ARGS)

# An installed package has its bytecode, so a restart is timed with it.
bench: $(VENV)/.dev
	@$(BIN)/python -m compileall -q engine gateway protos
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) dist .hypothesis .mypy_cache .pytest_cache .ruff_cache .import_linter_cache
