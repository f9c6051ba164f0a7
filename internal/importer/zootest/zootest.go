// Package zootest finds the Internet Topology Zoo for tests and benchmarks.
package zootest

import (
	"os"
	"path/filepath"
	"testing"
)

// Dir returns the folder of its files, and skips the test if there is none.
func Dir(t testing.TB) string {
	t.Helper()
	shared := os.Getenv("VNS_SHARED")
	if shared == "" {
		t.Skip("set VNS_SHARED to a folder that holds data/zoo")
	}
	return filepath.Join(shared, "data", "zoo")
}

// Read returns one of them.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(Dir(t), name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}
