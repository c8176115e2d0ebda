# Each target installs what it needs.

ROOT := $(abspath ../..)
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
CODE := . $(ROOT)/examples/python $(ROOT)/bench/callers/python $(ROOT)/test/conformance/drivers/python \
	$(ROOT)/examples/migrating/django $(ROOT)/examples/migrating/flask
# Generated code needs a protobuf runtime at least as new as its compiler, so the compiler stays old.
PROTOC_PACKAGE := grpcio-tools==1.71.0
PROTOC := PYTHONPATH=build/protoc $(BIN)/python -m grpc_tools.protoc -I $(ROOT)/api/proto slotgate/cache/v1/cache.proto

.PHONY: test lint dist test-install driver generate server programs

test: $(INSTALLED) server programs
	$(BIN)/pytest -q

lint: $(INSTALLED) build/protoc
	$(BIN)/ruff check --config pyproject.toml $(CODE)
	$(BIN)/ruff format --config pyproject.toml --check $(CODE)
	$(BIN)/mypy
	mkdir -p build/generated
	$(PROTOC) --python_out=build/generated --pyi_out=build/generated
	@for file in cache_pb2.py cache_pb2.pyi; do \
		cmp build/generated/slotgate/cache/v1/$$file src/slotgate/cache/v1/$$file || \
			{ echo "The contract has changed: run make -C sdk/python generate." >&2; exit 1; }; \
	done

dist: $(INSTALLED)
	rm -f $(ROOT)/dist/slotgate-*.whl
	$(BIN)/python -m build --wheel --outdir $(ROOT)/dist .

test-install: dist server
	$(BIN)/pytest -q -m install

driver: $(INSTALLED)

generate: build/protoc
	$(PROTOC) --python_out=src --pyi_out=src

$(INSTALLED): pyproject.toml requirements-dev.txt
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || $(ROOT)/scripts/need-packages python3-venv
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -r requirements-dev.txt
	touch $@

build/protoc: | $(INSTALLED)
	$(BIN)/pip install -q --no-deps --target $@ $(PROTOC_PACKAGE)

programs:
	@command -v nginx >/dev/null || test -x /usr/sbin/nginx || $(ROOT)/scripts/need-packages nginx-light
	@command -v uwsgi_python3 >/dev/null || $(ROOT)/scripts/need-packages uwsgi-core uwsgi-plugin-python3

server:
	@$(ROOT)/scripts/need-redis
	go -C $(ROOT) build -pgo=off -o $(CURDIR)/build/slotgate ./cmd/server
