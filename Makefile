# make test    install what the tests need (on Debian), then lint and run everything
# make api     check the Go API against the releases; RELEASE=NAME records a new one
# make bench   compare with Mosquitto; BENCH passes flags, as in make bench BENCH="-only latency"
# make soak    kills, the model test and fuzzing at length; scripts/soak.sh lists its settings
# make profile renew the CPU profile that guides the compiler
# make dist    release archives, checksums and Debian packages in dist/

VERSION ?= $(shell git describe --tags --match 'v*' --dirty 2>/dev/null || echo v0.0.0-$$(git describe --always --dirty 2>/dev/null || echo unknown))
LDFLAGS = -s -w -X github.com/mqttguard/mqttguard/internal/cli.version=$(VERSION)

LINT_VERSION = v2.15.0
LINT = bin/golangci-lint-$(LINT_VERSION)/golangci-lint
APIDIFF_VERSION = v0.0.0-20261121134650-e1094eeca1b5
APIDIFF = bin/apidiff-$(APIDIFF_VERSION)/apidiff
MODULES = . $(dir $(wildcard benchmarks/*/go.mod))

.NOTPARALLEL:
.PHONY: build test programs lint api bench soak profile dist clean

build:
	go build -ldflags '$(LDFLAGS)' -o bin/mqttguard ./cmd/mqttguard

# The first run is for the tests that count allocations, which the race detector distorts.
test: export MQTTGUARD_NO_SKIP = 1
test: programs lint api
	go test $$(go list ./... | grep -v '/e2e$$')
	for module in $(MODULES); do CGO_ENABLED=1 go -C $$module test -race -count=1 -timeout 30m ./... || exit 1; done

programs:
	@scripts/need.sh gcc mosquitto mosquitto-clients influxdb nats-server chromium docker-compose systemd

lint: $(LINT)
	for module in $(MODULES); do (cd $$module && go vet ./... && '$(CURDIR)/$(LINT)' run --config '$(CURDIR)/.golangci.yml' ./...) || exit 1; done

$(LINT):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

api: $(APIDIFF)
	scripts/api.sh $(APIDIFF) $(RELEASE)

$(APIDIFF):
	GOBIN='$(CURDIR)/$(@D)' go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

bench: build
	@scripts/need.sh mosquitto
	go run ./benchmarks/compare -mqttguard bin/mqttguard $(BENCH)

soak:
	@scripts/soak.sh

profile:
	CGO_ENABLED=0 go test -trimpath -run '^$$' -bench Policies -cpuprofile cpu.prof -o broker.test ./broker
	go tool pprof -proto broker.test cpu.prof > cmd/mqttguard/default.pgo
	rm broker.test cpu.prof

dist:
	scripts/dist.sh '$(VERSION)' '$(LDFLAGS)'

clean:
	rm -rf bin dist
