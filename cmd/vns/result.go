package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/experiment"
)

// readExperiment reads an experiment file, and the network files that it names.
func readExperiment(path string, opts experiment.Options) (*experiment.Experiment, error) {
	source, err := readSource(path)
	if err != nil {
		return nil, err
	}
	opts.Open = func(path string) (experiment.File, error) {
		f, err := readNetworkFile(path)
		return experiment.File{Name: f.name, Source: f.source, Bundles: f.bundles}, err
	}
	return experiment.Read(path, source, opts)
}

// A resultWriter saves and prints the result of a run or a simulation.
type resultWriter struct {
	folder, suffix string
	asJSON         bool
}

// addFlags takes what follows the file's name in that of the default folder.
func (w *resultWriter) addFlags(cmd *cobra.Command, suffix string) {
	w.suffix = suffix
	cmd.Flags().StringVarP(&w.folder, "out", "o", "", "write the results to this `FOLDER` (default: the file's name with "+suffix+", here)")
	cmd.Flags().BoolVar(&w.asJSON, "json", false, "print JSON")
	cobra.CheckErr(cmd.MarkFlagDirname("out"))
}

// prepare makes the folder beforehand, so that no run is wasted.
func (w *resultWriter) prepare(path string) error {
	if w.folder == "" {
		w.folder = strings.TrimLeft(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))+w.suffix, "-")
	}
	err := os.MkdirAll(w.folder, 0o777)
	if err == nil {
		var f *os.File
		if f, err = os.CreateTemp(w.folder, ""); err == nil {
			err = errors.Join(f.Close(), os.Remove(f.Name()))
		}
	}
	if err != nil {
		return fmt.Errorf("the results can't be written (%w); name another folder with --out", err)
	}
	return nil
}

// finish takes a result that has been judged, and fails unless that has passed.
func (w *resultWriter) finish(cmd *cobra.Command, r *experiment.Result) error {
	var errs []error
	var paths []string
	for _, o := range experiment.Outputs {
		var b bytes.Buffer
		path := filepath.Join(w.folder, o.Name)
		errs, paths = append(errs, o.Write(r, &b), os.WriteFile(path, b.Bytes(), 0o666)), append(paths, path)
	}
	write := r.WriteSummary
	if w.asJSON {
		write = r.WriteJSON
	}
	if err := errors.Join(append(errs, write(cmd.OutOrStdout()))...); err != nil {
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Wrote", strings.Join(paths, ", "))
	if !r.Passed {
		return exitStatus(1)
	}
	return nil
}
