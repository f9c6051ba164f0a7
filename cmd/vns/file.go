package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/vpn"
)

// A networkFile is one as it is sent, with the bundles that it names.
type networkFile struct {
	name    string
	source  []byte
	bundles map[string][]byte // by folder
	broken  map[string]error
}

// readNetworkFile refuses a file with a bundle that can't be packed, and then tells
// of its other mistakes too.
func readNetworkFile(path string) (f networkFile, err error) {
	f = networkFile{name: path, bundles: make(map[string][]byte), broken: make(map[string]error)}
	if f.source, err = readSource(path); err != nil {
		return f, err
	}
	total := 0
	for _, folder := range vpn.Bundles(f.source) {
		where := folder
		if !filepath.IsAbs(folder) {
			where = filepath.Join(filepath.Dir(path), folder)
		}
		if total > bundle.MaxTotal {
			break
		}
		archive, err := bundle.Pack(where)
		if total += len(archive); err == nil && total > bundle.MaxTotal {
			err = fmt.Errorf("with it, the file's bundles hold over %d MiB; let VPNs share one folder", bundle.MaxTotal>>20)
		}
		if f.bundles[folder] = archive; err != nil {
			f.broken[folder] = err
		}
	}
	if len(f.broken) > 0 {
		_, err = f.compile()
	}
	return f, err
}

// compile starts from an empty network.
func (f networkFile) compile() (*vpn.Network, error) {
	return vpn.Compile(f.name, f.source, f.options())
}

func (f networkFile) options() vpn.Options {
	hashes := make(map[string]string)
	for folder, archive := range f.bundles {
		hashes[folder] = bundle.Hash(archive)
	}
	return vpn.Options{Bundle: func(folder string) (string, error) { return hashes[folder], f.broken[folder] }}
}

func (f networkFile) request(rebalance bool) *api.PlanRequest {
	return &api.PlanRequest{FileName: f.name, Source: f.source, Bundles: f.bundles, Rebalance: rebalance}
}

func addRebalanceFlag(cmd *cobra.Command, rebalance *bool) {
	cmd.Flags().BoolVar(rebalance, "rebalance", false, "let placed nodes and paths move, to save bandwidth or to make things fit")
}

// withErrors adds what is wrong with the file, if there was no controller to say it.
func (f networkFile) withErrors(err error) error {
	if errors.Is(err, errNoController) {
		_, invalid := f.compile()
		return errors.Join(invalid, err)
	}
	return err
}

// readSource reads the file at path, or standard input for "-". It stops at the
// size limit, however much more there is.
func readSource(path string) ([]byte, error) {
	f := os.Stdin
	if path != "-" {
		var err error
		if f, err = os.Open(path); err != nil {
			return nil, err
		}
		defer f.Close()
	}
	source, err := io.ReadAll(io.LimitReader(f, vpn.MaxFileSize+1))
	if len(source) > vpn.MaxFileSize {
		return nil, fmt.Errorf("%s:1:1: the file is over the limit of %d MiB; shorten it with anchors, or split the network", path, vpn.MaxFileSize>>20)
	}
	return source, err
}

func completeNetworkFile(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return []string{"yaml", "yml"}, cobra.ShellCompDirectiveFilterFileExt
}
