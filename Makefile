# `make help` lists the targets. Only Go and make are needed, unless a target says otherwise.

GO      ?= go
BIN     ?= bin
DIST    ?= dist
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
FUZZTIME  ?= 30s
SEEDS     ?= 10000

PROGRAMS := ./cmd/dhtserver ./cmd/dhtpeer ./cmd/dhtctl
# Everything but the race detector compiles alike, and so shares Go's build cache.
PLAIN    := CGO_ENABLED=0 GOFLAGS='$(GOFLAGS) -trimpath'
BUILD     = $(PLAIN) $(GO) build -ldflags '-s -w -X github.com/ringdht/ringdht/internal/ui/cli.version=$(VERSION)'

LINT_VERSION := v2.15.0
LINT_DIR     := .tools/golangci-lint-$(LINT_VERSION)

export GO HOSTS

.PHONY: build install demo demo-multihost test test-race test-system test-windows check-api lint lint-js soak mutants fuzz bench dist site docs clean help

build: ## Put dhtserver, dhtpeer and dhtctl in bin/
	@$(BUILD) -o "$(BIN)/" $(PROGRAMS)

install: build ## Copy them to PREFIX/bin, or else to where `go install` puts programs
	@sh scripts/install.sh "$(BIN)" "$(PREFIX)" "$(DESTDIR)"

demo: build ## Run the demo on this machine; ARGS='--trace text' shows every message
	@"$(BIN)/dhtctl" demo $(ARGS)

demo-multihost: build ## Run it on three network namespaces, or on HOSTS='IP=ssh user@a;IP=ssh user@b;IP=ssh user@c'
	@sh scripts/demo-multihost.sh "$(BIN)/dhtctl" $(ARGS)

test: ## Run the tests
	$(PLAIN) $(GO) test ./...
	cd bench && $(PLAIN) $(GO) test ./...

# A simulated world is one goroutine: there the race detector would only cost ten times the time.
test-race: ## Run them with the race detector, which needs a C compiler
	CGO_ENABLED=1 $(GO) test -race $$($(GO) list ./... | grep -v -E '/internal/(sim|tools/lab)(/|$$)')
	cd bench && CGO_ENABLED=1 $(GO) test -race ./...

test-system: ## Run the tests tagged system (Linux, root, and the packages in .ci/run)
	@$(PLAIN) sh scripts/test-system.sh $(ARGS)
	@cd bench && $(PLAIN) sh ../scripts/test-system.sh $(ARGS)

test-windows: ## Run the Windows build's demo and exercise under wine
	@$(PLAIN) sh scripts/test-windows.sh

check-api: ## Compare the API of pkg/ with the released one
	@$(PLAIN) sh scripts/check-api.sh

lint: $(LINT_DIR)/golangci-lint ## Check all code with gofmt, go vet and golangci-lint
	@unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l */) && [ -z "$$unformatted" ] || \
		{ echo "run gofmt -w on:" $$unformatted >&2; exit 1; }
	$(PLAIN) $(GO) vet -tags system ./...
	cd bench && $(PLAIN) $(GO) vet -tags system ./...
	$(PLAIN) $(LINT_DIR)/golangci-lint run ./...
	cd bench && $(PLAIN) ../$(LINT_DIR)/golangci-lint run ./...

lint-js: ## Check the pages' scripts with eslint and tsc, which needs npm
	@sh scripts/lint-js.sh

$(LINT_DIR)/golangci-lint:
	$(PLAIN) GOBIN="$(CURDIR)/$(LINT_DIR)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

soak: ## Run the simulator on SEEDS seeds (10,000)
	$(PLAIN) $(GO) test ./internal/sim/chaos -run TestSoak -seeds $(SEEDS) -timeout 0 -v

mutants: ## Plant faults one at a time, and check that the tests catch each
	$(PLAIN) $(GO) run ./test/mutants $(ARGS)

fuzz: ## Run every fuzz test for FUZZTIME (30s)
	@sh scripts/fuzz.sh $(FUZZTIME)

bench: build ## Measure ringdht beside Redis and memcached, where they are installed
	bin=$$(cd "$(BIN)" && pwd) && cd bench && $(GO) run . -bin "$$bin" $(ARGS)

dist: ## Put an archive for each of PLATFORMS in dist/, with checksums
	@set -e; stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; \
	for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; echo "building for $$platform"; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o "$$stage/ringdht-$(VERSION)-$$os-$$arch/" $(PROGRAMS); \
	done; \
	$(GO) run ./scripts/pack -programs "$$stage" -o "$(DIST)" LICENSE README.md CONTRIBUTING.md docs exercise deploy wireshark data/StatsCountry.csv data/README.md data/licenses

site: ## Put the lessons in dist/site, as static files for any web host
	@$(PLAIN) sh scripts/site.sh "$(DIST)/site"

docs: ## Record the scenarios' results, and draw the diagrams in docs/ from them
	$(PLAIN) $(GO) test ./internal/sim/scenario ./internal/ui/play -update
	$(PLAIN) $(GO) test ./internal/tools/diagram -update

clean: ## Remove bin/, dist/ and .tools/
	rm -rf bin dist .tools

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-15s %s\n", $$1, $$2 }' Makefile
