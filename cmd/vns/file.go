package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/vpn"
)

// readNetworkFile reads the file at path, or standard input for "-". It stops
// at the size limit, however much more there is.
func readNetworkFile(path string) ([]byte, error) {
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
