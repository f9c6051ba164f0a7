// Package home finds the directory where VNS keeps its state.
package home

import (
	"fmt"
	"os"
	"path/filepath"
)

// Dir returns the absolute path of the state directory, which may not exist
// yet: $VNS_HOME, or else /var/lib/vns for root and ~/.local/state/vns for others.
func Dir() (string, error) {
	if dir := os.Getenv("VNS_HOME"); dir != "" {
		return filepath.Abs(dir)
	}
	if os.Geteuid() == 0 {
		return "/var/lib/vns", nil
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "vns"), nil
	}
	dir, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("no place for state: %w; set VNS_HOME to a directory", err)
	}
	return filepath.Join(dir, ".local", "state", "vns"), nil
}
