package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/examples"
)

func exampleCommand() *cobra.Command {
	var into string
	names, _ := fs.Glob(examples.Files, "*.yaml") // the pattern is right
	for i := range names {
		names[i] = strings.TrimSuffix(names[i], ".yaml")
	}
	cmd := &cobra.Command{
		Use:       "example [NAME]",
		Short:     "Print a network file to start from",
		Long:      "Prints a network file to start from: " + strings.Join(names, ", ") + ".\nThe default is three-customers.",
		Example:   "  vns example >network.yaml && vns lab up network.yaml\n  vns example --into examples",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: names,
		RunE: func(_ *cobra.Command, args []string) error {
			name := strings.TrimSuffix(append(args, "three-customers")[0], ".yaml")
			text, _ := examples.Files.ReadFile(name + ".yaml")
			switch {
			case !slices.Contains(names, name):
				return usageError{fmt.Errorf("there is no example %q; choose from %s", name, strings.Join(names, ", "))}
			case into != "":
				err := os.CopyFS(into, examples.Files)
				if errors.Is(err, fs.ErrExist) {
					return fmt.Errorf("%w, and is left as it is; name a new folder", err)
				}
				return err
			case strings.Contains(string(text), "bundle:"):
				fmt.Fprintln(os.Stderr, "This one needs its bundles beside it: `vns example --into FOLDER` writes all.")
			}
			_, err := os.Stdout.Write(text)
			return err
		},
	}
	cmd.Flags().StringVar(&into, "into", "", "write all examples to this `FOLDER`, with their delegates' bundles")
	return cmd
}
