# `make help` lists the targets.

PREFIX ?= $(HOME)/.local
IMAGE ?= localhost/slotgate:dev
FUZZ_TIME ?= 20s
SEED ?= 0
DURATION ?= 2m
PACKAGES ?= ./...
RACE ?= true
SDKS ?= python node java
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
# The race detector would otherwise sleep for a second at the end of each package. `make lint` runs vet.
GO_TEST := GORACE=atexit_sleep_ms=0 go test -race=$(RACE) -pgo=off -vet=off
LIBRARIES = $(subst python,python-threads python-asyncio,$(SDKS))
CONFORMANCE := go test -pgo=off -vet=off -count=1 -parallel 8 ./test/conformance
TOOLS := $(CURDIR)/bin/tools
GOLANGCI_LINT ?= $(TOOLS)/golangci-lint
BUF ?= $(TOOLS)/buf
PROMETHEUS_RULE := deploy/k8s/components/prometheus-operator/prometheus-rule.yaml
VERSION ?= $(shell sed -n 's/^const currentVersion = "\(.*\)"/\1/p' cmd/server/main.go)
BUILD_FLAGS := -trimpath -ldflags "-X main.version=$(VERSION)"

# Every module but that of the tools, which has no code of its own.
MODULES := $(filter-out ./tools,$(patsubst %/go.mod,%,$(shell find . -name go.mod -not -path '*/node_modules/*' -not -path './bin/*')))
GENERATORS := $(BUF) $(addprefix $(TOOLS)/,protoc-gen-go protoc-gen-go-grpc protoc-gen-go-vtproto)

.PHONY: build run install image test test-all test-sdk test-released test-stubs test-deploy test-image test-browser test-alerts test-bench examples \
	dist fuzz chaos bench pgo prepare redis nginx ruby kubernetes podman chromium promtool lint lint-sdk generate help

build: ## Build bin/slotgate
	CGO_ENABLED=0 go build $(BUILD_FLAGS) -o bin/slotgate ./cmd/server

run: build ## Serve a local cluster
	@bin/slotgate dev

install: build ## Copy slotgate to PREFIX/bin (PREFIX defaults to ~/.local)
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install bin/slotgate "$(DESTDIR)$(PREFIX)/bin/slotgate"

dist: ## Build the libraries in SDKS, and slotgate for PLATFORMS, into dist/ with checksums
	rm -rf dist
	scripts/build-archives "$(VERSION)" "$(PLATFORMS)" $(BUILD_FLAGS)
	@set -e; for sdk in $(SDKS); do $(MAKE) -C sdk/$$sdk dist; done
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) slotgate* >SHA256SUMS

image: ## Build the container image with docker, podman or buildah
	scripts/build-image $(IMAGE) $(VERSION)

test: redis ## Run the quick tests under the race detector; needs only Go and Redis
	$(GO_TEST) -short -p 2 -parallel 8 $(PACKAGES)

test-all: redis nginx ## Run the quick tests and the long ones: load, time limits and chaos
	@# One package at a time, because the long tests check time limits.
	$(GO_TEST) -p 1 -parallel 8 -timeout 20m $(PACKAGES)

test-sdk: redis nginx ## Test and install the libraries in SDKS, and run the conformance cases on them
	@set -ex; for sdk in $(SDKS); do $(MAKE) -C sdk/$$sdk test test-install driver; done
	@# Two at a time, because the cases spend most of their time waiting.
	printf '%s\n' $(LIBRARIES) | xargs -P 2 -n 1 $(CONFORMANCE) -library

test-released: redis ## Run the previous release's libraries against this server, and through an upgrade to it
	@set -ex; for library in go $(LIBRARIES); do \
		$(CONFORMANCE) -run 'TestCurrentServer|TestUpgradeFailsNoCall' -released -library $$library; \
	done

test-stubs: redis ruby ## Run the code of docs/stubs.md with Debian's Ruby
	go test -pgo=off -vet=off -count=1 ./test/stubs -ruby /usr/bin/ruby

test-deploy: redis kubernetes ## Check the Kubernetes manifests, apply them to a real API server, and run their containers
	PATH="$(CURDIR)/bin/kubernetes/bin:$$PATH" go -C test/deploy test ./...

test-image: redis podman ## Build the image with Podman, on a stand-in for its base, and run it with runc
	go -C test/deploy test -count=1 -v -run TestTheImage . -image

test-browser: redis chromium ## Watch the status page in Chromium through a failover; SCREENSHOTS=DIR keeps pictures
	go -C test/browser test -count=1 . -screenshots "$(SCREENSHOTS)"

test-alerts: promtool ## Check and test the alert rules with promtool
	scripts/prometheus-rule | diff $(PROMETHEUS_RULE) -
	promtool check rules deploy/monitoring/alerts.yaml
	promtool test rules deploy/monitoring/alerts_test.yaml

test-bench: ## Test the benchmark's own arithmetic
	go -C bench test ./...

examples: build ## Run the Go, Python, Node and Java examples against a real server
	examples/run

fuzz: ## Fuzz the parsers, for FUZZ_TIME each
	go test ./internal/resp -run '^$$' -fuzz FuzzReader -fuzztime $(FUZZ_TIME)
	go test ./internal/resp -run '^$$' -fuzz FuzzReadShort -fuzztime $(FUZZ_TIME)
	go test ./internal/cluster/topology -run '^$$' -fuzz FuzzParseRedirect -fuzztime $(FUZZ_TIME)
	go test ./internal/cluster -run '^$$' -fuzz FuzzParseReport -fuzztime $(FUZZ_TIME)

chaos: redis ## Check the promises under random faults, for DURATION; SEED repeats a run's faults
	go test -count=1 -v -timeout 0 -run TestChaos ./test/chaos -seed $(SEED) -duration $(DURATION)

bench: build redis ## Measure slotgate and its libraries beside other Redis clients; BENCH_FLAGS=-write updates the docs
	go -C bench run . $(BENCH_FLAGS)

pgo: build redis ## Renew the profile that guides the compiler
	rm -rf bin/profiles
	go -C bench run . -only '^(get|set|mget|multiplex|execute|mget-tags|delete-tags|client)$$' \
		-services '^slotgate(-packed|-go-client)?$$' -rounds 4 -profile ../bin/profiles
	go tool pprof -proto bin/slotgate bin/profiles/*.pprof > cmd/server/default.pgo

# What the later steps of .ci/run would otherwise install and compile, one after another.
prepare: ruby kubernetes podman chromium promtool build
	@set -e; for sdk in $(SDKS); do $(MAKE) -C sdk/$$sdk driver dist; done
	@set -e; for module in test/deploy test/browser bench; do go -C $$module test -run '^$$' ./...; done

redis:
	@scripts/need-redis

nginx:
	@command -v nginx >/dev/null || test -x /usr/sbin/nginx || scripts/need-packages nginx-light

ruby:
	@scripts/need-packages ruby ruby-grpc ruby-grpc-tools libprotobuf-dev ruby-googleapis-common-protos-types

kubernetes:
	@scripts/need-kubernetes "$(CURDIR)/bin/kubernetes"

podman:
	@scripts/need-packages podman runc busybox-static

chromium:
	@command -v chromium >/dev/null || scripts/need-packages chromium

promtool:
	@command -v promtool >/dev/null || scripts/need-packages prometheus

lint-sdk: ## Run the linters and type checkers of the libraries in SDKS
	@set -ex; for sdk in $(SDKS); do $(MAKE) -C sdk/$$sdk lint; done

lint: $(GOLANGCI_LINT) $(GENERATORS) ## Run golangci-lint (with go vet) and buf; check the generated code
	@set -e; for module in $(MODULES); do \
		echo "lint $$module"; \
		(cd $$module && $(GOLANGCI_LINT) run ./...); \
	done
	$(BUF) lint api/proto
	PATH="$(dir $(BUF)):$(TOOLS):$$PATH" scripts/check-contract

generate: $(GENERATORS) ## Regenerate the Go code of the contract, and the PrometheusRule
	scripts/prometheus-rule > $(PROMETHEUS_RULE)
	cd api/proto && PATH="$(TOOLS):$$PATH" $(BUF) generate

$(TOOLS)/%: tools/go.mod
	go -C tools build -o $@ $$(go -C tools list tool | grep '/$*$$')

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-16s %s\n", $$1, $$2 }' Makefile
