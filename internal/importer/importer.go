// Package importer turns other tools' topologies into network files. A reader
// for each format fills a [Graph], which prints itself as routers or as a VPN.
package importer

import (
	"bytes"
	"cmp"
	"context"
	"path/filepath"
	"strings"
)

// Read takes a topology in any of the formats. The file's name is for messages,
// and names a graph that has no name of its own. Errors start with FILE:LINE:COLUMN.
func Read(ctx context.Context, file string, data []byte) (*Graph, error) {
	b := newBuilder(file)
	text, err := b.decode(data)
	if err != nil {
		return nil, err
	}
	_ = ctx
	if err = b.readGraphML(bytes.Clone(text)); err != nil {
		return nil, err
	}
	stem, _, _ := strings.Cut(filepath.Base(file), ".")
	b.Name = cmp.Or(toName(b.Name), toName(stem), "imported")
	return b.finish()
}
