# Each target installs what it needs.

ROOT := $(abspath ../..)
BIN := $(CURDIR)/node_modules/.bin
INSTALLED := node_modules/.package-lock.json
BUILT := lib/index.js
# Keyv 6 needs a later Node than the library does.
NODE_22 := $(ROOT)/bin/programs/nodejs-22/bin/node
CODE := sdk/node examples/node examples/migrating/express bench/callers/node test/conformance/drivers/node

.PHONY: test lint eslint prettier types dist test-install driver server

test: $(BUILT) server
	$(BIN)/vitest run --exclude test/install.test.mts

lint: $(BUILT)
	@$(MAKE) --no-print-directory -j3 eslint prettier types

eslint:
	cd $(ROOT) && $(BIN)/eslint --config sdk/node/eslint.config.mjs $(CODE)

prettier:
	cd $(ROOT) && $(BIN)/prettier --check --print-width 120 --ignore-path sdk/node/.gitignore $(CODE:%='%/**/*.{ts,mts,mjs}')

types:
	$(BIN)/tsc -p test

# lib is removed so that, as in a fresh clone, the package holds only what npm pack builds.
dist: $(INSTALLED)
	mkdir -p $(ROOT)/dist
	rm -rf lib $(ROOT)/dist/slotgate-*.tgz
	npm pack --loglevel=warn --pack-destination $(ROOT)/dist

test-install: dist server $(NODE_22)
	NODE_22=$(NODE_22) $(BIN)/vitest run test/install.test.mts

driver: $(BUILT)

$(BUILT): $(ROOT)/api/proto/slotgate/cache/v1/cache.proto $(wildcard src/*ts src/keyv/* src/ioredis/*) buf.gen.yaml tsconfig.json $(INSTALLED)
	npm run --silent build

$(INSTALLED): package-lock.json
	npm ci --no-audit --no-fund --loglevel=error

$(NODE_22):
	$(ROOT)/scripts/need-program nodejs=22 >/dev/null

server:
	@$(ROOT)/scripts/need-redis
	go -C $(ROOT) build -pgo=off -o $(CURDIR)/build/slotgate ./cmd/server
