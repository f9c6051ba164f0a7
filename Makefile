PREFIX ?= /usr/local
LINTER = github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
SCRIPTS = .ci/run scripts/demo scripts/need $(wildcard internal/e2e/testdata/*.sh examples/*/*.sh)

# Static, so that one binary runs on any router.
export CGO_ENABLED = 0
export PATH := $(PATH):/usr/sbin:/sbin

# Debian packages, each with a program that shows it is there.
GUEST = qemu-system-x86:qemu-system-x86_64 kmod:modprobe
TRAFFIC = iproute2:ss iputils-ping:ping iperf3:iperf3
PROBES = nftables:nft tcpdump:tcpdump tshark:tshark traceroute:traceroute \
	netcat-openbsd:nc.openbsd openssl:openssl procps:pgrep curl:curl jq:jq etcd-server:etcd bird2:bird frr:vtysh babeld:babeld

.PHONY: build install demo quick test bench lint generate

build:
	go build -trimpath -o bin/vns ./cmd/vns

install: build
	install -D -m 755 bin/vns "$(DESTDIR)$(PREFIX)/bin/vns"

demo: build
	@scripts/need $(GUEST) $(TRAFFIC)
	@scripts/demo

quick:
	go test ./...

# One package at a time, since each boots a guest that wants every core.
test:
	@scripts/need $(GUEST) $(TRAFFIC) $(PROBES)
	go test -tags kernel -p 1 -timeout 30m $(TESTFLAGS) ./...

bench:
	@scripts/need $(GUEST) $(TRAFFIC) $(PROBES)
	go test -tags kernel -timeout 90m -run '^$$' -bench '$(or $(BENCH),.)' -benchtime 1x ./internal/e2e

lint:
	@scripts/need shellcheck:shellcheck
	go run $(LINTER) run --timeout 10m
	shellcheck $(SCRIPTS)

# Needs protoc, from Debian's protobuf-compiler.
generate:
	for dir in internal/api signal/internal/wire; do \
		(cd $$dir && protoc *.proto \
			--plugin=protoc-gen-go="$$(go tool -n protoc-gen-go)" \
			--plugin=protoc-gen-connect-go="$$(go tool -n protoc-gen-connect-go)" \
			--go_out=paths=source_relative:. \
			--connect-go_out=paths=source_relative,package_suffix=,simple:.) || exit; \
	done
