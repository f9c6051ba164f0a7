package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectAlone(t *testing.T, path string) fs.FileInfo {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(path))
	if err != nil || len(entries) != 1 {
		t.Fatalf("the directory has %v, %v; want only %s", entries, err, filepath.Base(path))
	}
	info, err := os.Lstat(path)
	must(t, err)
	return info
}

func expectPrivate(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	if mode := expectAlone(t, path).Mode(); err != nil || string(got) != want || mode != 0o600 {
		t.Errorf("got %q with mode %v, %v; want %q for the owner alone", got, mode, err, want)
	}
}

func TestWriteNeverTouchesTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	must(t, os.WriteFile(path, []byte("the old one"), 0o644))
	reader, err := os.Open(path)
	must(t, err)
	defer reader.Close()

	must(t, Write(path, []byte("new")))
	expectPrivate(t, path, "new")
	if got, err := io.ReadAll(reader); err != nil || string(got) != "the old one" {
		t.Errorf("a reader of the old file got %q, %v", got, err)
	}
}

func TestLeftoverLendsNeitherContentNorMode(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	must(t, os.WriteFile(path+".new", []byte("half written"), 0o600))
	must(t, os.Chmod(path+".new", 0o644))
	must(t, Write(path, []byte("key")))
	expectPrivate(t, path, "key")
}

func TestFailedWriteLeavesNothingBehind(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	must(t, os.Mkdir(path, 0o700))
	if err := Write(path, []byte("new")); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over a directory: got %v", err)
	}
	if !expectAlone(t, path).IsDir() {
		t.Error("the directory is gone")
	}
}
