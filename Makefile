PREFIX ?= /usr/local
LINTER = github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

# Static, so that one binary runs on any router.
export CGO_ENABLED = 0

.PHONY: build install demo quick test bench lint generate

build:
	go build -trimpath -o bin/vns ./cmd/vns

install: build
	install -D -m 755 bin/vns "$(DESTDIR)$(PREFIX)/bin/vns"

# Needs protoc, from Debian's protobuf-compiler.
generate:
	for dir in internal/api signal/internal/wire; do \
		(cd $$dir && protoc *.proto \
			--plugin=protoc-gen-go="$$(go tool -n protoc-gen-go)" \
			--plugin=protoc-gen-connect-go="$$(go tool -n protoc-gen-connect-go)" \
			--go_out=paths=source_relative:. \
			--connect-go_out=paths=source_relative,package_suffix=,simple:.) || exit; \
	done
