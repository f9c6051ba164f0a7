PREFIX ?= /usr/local
KEY ?= $(or $(XDG_CONFIG_HOME),$(HOME)/.config)/vns/upgrade_key
VERSION ?= $(shell git describe --tags --match 'v*' --exact-match --dirty=+dirty 2>/dev/null || \
	TZ=UTC git log -1 --abbrev=12 --date=format-local:%Y%m%d%H%M%S --format=v0.0.0-%cd-%h$$(git diff --quiet HEAD || echo +dirty) 2>/dev/null)
LINTER = github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
WEB = internal/console/web
SCRIPTS = $(addprefix appliance/,image/build image/debian image/furnish image/init package/build package/root/DEBIAN/postinst package/root/DEBIAN/prerm) \
	.ci/run scripts/demo scripts/need scripts/test $(wildcard internal/e2e/testdata/*.sh examples/*/*.sh)

# Static, so that one binary runs on any router.
export CGO_ENABLED = 0
export PATH := $(PATH):/usr/sbin:/sbin

# Debian packages, each with a program that shows it is there.
GUEST = qemu-system-x86:qemu-system-x86_64 kmod:modprobe
TRAFFIC = iproute2:ss iputils-ping:ping iperf3:iperf3
IMAGE = mmdebstrap:mmdebstrap uidmap:newuidmap squashfs-tools:mksquashfs dosfstools:mkfs.vfat mtools:mcopy fdisk:sfdisk qemu-utils:qemu-img openssh-client:ssh-keygen
PROBES = nftables:nft tcpdump:tcpdump tshark:tshark traceroute:traceroute \
	netcat-openbsd:nc.openbsd openssl:openssl procps:pgrep curl:curl jq:jq etcd-server:etcd bird2:bird frr:vtysh babeld:babeld \
	tcl:tclsh socat:socat wireguard-tools:wg udhcpc:udhcpc ndisc6:rdisc6 conntrack:conntrack chromium:chromium prometheus:prometheus prometheus:promtool coinor-cbc:cbc

.PHONY: build install deb image test-image demo quick tools test bench lint console check-console generate

build:
	go build -trimpath -ldflags='-w -X github.com/vns-router/vns/internal/version.stamp=$(VERSION)' -o bin/vns ./cmd/vns

install: build
	install -D -m 755 bin/vns "$(DESTDIR)$(PREFIX)/bin/vns"

deb: build
	@mkdir -p dist
	appliance/package/build bin/vns dist/vns.deb

image: deb
	@scripts/need $(IMAGE)
	appliance/image/build dist "$(KEY)"

test-image: image
	@scripts/need $(GUEST) $(TRAFFIC) ovmf:/usr/share/OVMF/OVMF_CODE_4M.fd genisoimage:genisoimage
	VNS_KEY="$(abspath $(KEY))" go test -tags image -count=1 -v -timeout 90m $(TESTFLAGS) ./internal/appliance/imagetest

demo: build
	@scripts/need $(GUEST) $(TRAFFIC)
	@scripts/demo

quick:
	@scripts/need tcl:tclsh
	go test ./...

tools:
	@scripts/need $(GUEST) $(TRAFFIC) $(PROBES) shellcheck:shellcheck

test: tools $(WEB)/node_modules
	cd $(WEB) && npm -s test
	scripts/test $(TESTFLAGS)

bench: tools
	go test -tags kernel -p 1 -timeout 90m -run '^$$' -bench '$(or $(BENCH),.)' -benchtime 1x \
		$$(grep -rlE --include='*_test.go' '^func Benchmark.*($(firstword $(subst /, ,$(or $(BENCH),.))))' . | xargs dirname | sort -u)

lint: $(WEB)/node_modules
	@scripts/need shellcheck:shellcheck
	cd $(WEB) && npm run -s check
	go run $(LINTER) run --timeout 10m
	shellcheck $(SCRIPTS)

# The build is committed, so that Go alone can install vns.
console: $(WEB)/node_modules
	cd $(WEB) && npm run -s build

check-console: $(WEB)/node_modules
	@out=$$(mktemp -d) && trap 'rm -r "$$out"' EXIT && cd $(WEB) && OUT=$$out npm run -s build && \
		diff -rq "$$out" ../dist || { echo "The embedded console does not match its source; run make console." >&2; exit 1; }

$(WEB)/node_modules: $(WEB)/package-lock.json
	@scripts/need nodejs:node npm:npm
	cd $(WEB) && npm ci --silent
	@touch $@

# Needs protoc, from Debian's protobuf-compiler.
generate: $(WEB)/node_modules
	cd $(WEB) && protoc -I ../../api --plugin=node_modules/.bin/protoc-gen-es --es_out=target=ts:src/gen \
		$(addsuffix .proto,access capture controller delegate event inspect login machine monitor peer plan reservation topology traffic)
	for dir in internal/api internal/linkstate signal/internal/wire; do \
		(cd $$dir && protoc *.proto \
			--plugin=protoc-gen-go="$$(go tool -n protoc-gen-go)" \
			--plugin=protoc-gen-connect-go="$$(go tool -n protoc-gen-connect-go)" \
			--go_out=paths=source_relative:. \
			--connect-go_out=paths=source_relative,package_suffix=,simple:.) || exit; \
	done
