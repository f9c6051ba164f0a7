package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"go.etcd.io/bbolt"
)

func openFile(t *testing.T, path string) Store {
	t.Helper()
	s, err := OpenFile(path)
	must(t, err)
	t.Cleanup(s.Close)
	return s
}

func fileWith(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "store")
	must(t, os.WriteFile(path, content, 0o600))
	return path
}

func TestFile(t *testing.T) {
	testBehaviour(t, func(t *testing.T) func() Store {
		path := filepath.Join(t.TempDir(), "store")
		return func() Store { return openFile(t, path) }
	})
}

func TestKeptFileOpens(t *testing.T) {
	holds(t, openFile(t, fileWith(t, sample(t, "format1.db"))), "", kept)
}

func TestNewerFileIsRefused(t *testing.T) {
	path := fileWith(t, sample(t, "format1.db"))
	db, err := bbolt.Open(path, 0o600, nil)
	must(t, err)
	must(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, seal(formatKey, []byte("2"))) }))
	must(t, db.Close())
	_, err = OpenFile(path)
	wantError(t, err, "format 2", "upgrade vns")
}

func TestFileInUseIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	openFile(t, path)
	_, err := OpenFile(path)
	wantError(t, err, "in use by another controller")
	wantError(t, RestoreFile(t.Context(), path, bytes.NewReader(sample(t, "format1.backup")), true), "in use by another controller")
}

func TestInterruptedCreationIsStartedAgain(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	must(t, os.WriteFile(path+".new", []byte("half"), 0o600))
	holds(t, openFile(t, path), "", nil)
}

// Damage to what is not in use may go unnoticed, but must then be harmless.
func TestDamagedFileIsRefusedOrWhole(t *testing.T) {
	path, want := filepath.Join(t.TempDir(), "store"), make(entries)
	s := lead(t, openFile(t, path))
	for _, changes := range []entries{numbered(200, "old"), kept, numbered(150, "new")} {
		must(t, s.Write(t.Context(), changes))
		maps.Copy(want, changes)
	}
	s.Close()
	good, err := os.ReadFile(path)
	must(t, err)
	try := func(what string, content []byte) (refused bool) {
		must(t, os.WriteFile(path, content, 0o600))
		s, err := OpenFile(path)
		if err != nil {
			wantError(t, fmt.Errorf("%s: %w", what, err), "is damaged", "`vns restore`")
			return true
		}
		defer s.Close()
		if !maps.EqualFunc(list(t, s, ""), want, bytes.Equal) {
			t.Fatalf("%s: bad data passed for good", what)
		}
		return false
	}
	flip := func(at int) bool {
		bad := slices.Clone(good)
		bad[at] ^= 1 << (at % 7)
		return try(fmt.Sprint("flipped byte ", at), bad)
	}
	if !try("empty", nil) || !flip(bytes.Index(good, []byte("new"))) {
		t.Fatal("plain damage went unnoticed")
	}
	for page := 0; page < len(bytes.TrimRight(good, "\x00")); page += pageSize {
		try(fmt.Sprint("cut at ", page), good[:page])
		try(fmt.Sprint("cut just after ", page), good[:page+100])
		try(fmt.Sprint("zeroed at ", page), slices.Concat(good[:page], make([]byte, pageSize), good[page+pageSize:]))
		for i := range 128 {
			flip(page + i)
		}
	}
}

// Long keys make a deep tree, and deletions make bbolt rebalance it.
func TestSoundFileIsNeverCalledDamaged(t *testing.T) {
	path, r := filepath.Join(t.TempDir(), "store"), rand.New(rand.NewPCG(1, 2))
	for range 150 {
		s, changes := lead(t, openFile(t, path)), make(entries)
		first, stride, value := r.IntN(1000), 1+r.IntN(3), [][]byte{nil, nil, {1}, noise(1, 5000)}[r.IntN(4)]
		for i := range r.IntN(400) {
			changes[fmt.Sprintf("%0500d", (first+i*stride)%1000)] = value
		}
		must(t, s.Write(t.Context(), changes))
		s.Close()
	}
}

func TestDamageWhileOpenIsReported(t *testing.T) {
	for _, size := range []int64{0, 2 * pageSize} {
		path := fileWith(t, sample(t, "format1.db"))
		s := openFile(t, path)
		term, err := s.Lead(t.Context(), "")
		must(t, err)
		must(t, os.Truncate(path, size))
		wantError(t, s.Write(t.Context(), kept), "is damaged")
		ended(term, t)
		_, err = s.Get(t.Context(), "authority")
		wantError(t, err, "is damaged")
	}
}

func TestCallersPanicIsNotDamage(t *testing.T) {
	s := openFile(t, fileWith(t, sample(t, "format1.db")))
	defer func() {
		if p := recover(); p != "bug" {
			t.Fatalf("recovered %v", p)
		}
		holds(t, s, "", kept)
	}()
	_ = s.List(t.Context(), "", func(string, []byte) error { panic("bug") })
}

func TestRestoreFile(t *testing.T) {
	restore := func(path string, replace bool) error {
		return RestoreFile(t.Context(), path, bytes.NewReader(sample(t, "format1.backup")), replace)
	}
	missing, broken, used := filepath.Join(t.TempDir(), "store"), fileWith(t, []byte("junk")), filepath.Join(t.TempDir(), "store")
	must(t, createFile(used, entries{"other": {1}}))
	wantError(t, restore(used, false), "already holds data")
	for path, replace := range map[string]bool{missing: false, broken: false, used: true} {
		must(t, restore(path, replace))
		holds(t, openFile(t, path), "", kept)
	}
	if old, err := os.ReadFile(broken + ".damaged"); string(old) != "junk" {
		t.Fatalf("the damaged file was kept as %q, %v", old, err)
	}
}

// The limit is set in a child: a small tmpfs where it may have a mount namespace,
// and a limit on the size of files elsewhere.
func TestFullDiskFailsOnlyThatWrite(t *testing.T) {
	dir := os.Getenv("STORE_TEST_DISK")
	if dir == "" {
		child := func(how string, unshare uintptr) ([]byte, error) {
			cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
			cmd.Env = append(os.Environ(), "STORE_TEST_DISK="+t.TempDir(), "STORE_TEST_LIMIT="+how)
			cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unshare}
			t.Log("limited by", how)
			return cmd.CombinedOutput()
		}
		out, err := child("tmpfs", syscall.CLONE_NEWNS)
		if errors.Is(err, os.ErrPermission) {
			out, err = child("rlimit", 0)
		}
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}

	want := "file too large"
	limit := func(size uint64) error {
		return syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: size, Max: 64 << 20})
	}
	if os.Getenv("STORE_TEST_LIMIT") == "tmpfs" {
		must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, ""))
		want = "is full; make room"
		limit = func(size uint64) error {
			return syscall.Mount("", dir, "", syscall.MS_REMOUNT, fmt.Sprint("size=", size))
		}
	}
	must(t, limit(1<<20))
	path, large := filepath.Join(dir, "store"), entries{"authority": noise(1, 2<<20)}
	s := lead(t, openFile(t, path))
	must(t, s.Write(t.Context(), kept))
	err := s.Write(t.Context(), large)
	if wantError(t, err, path, want); errors.Is(err, ErrUncertain) {
		t.Fatal(err)
	}
	holds(t, s, "", kept)
	s.Close()
	s = lead(t, openFile(t, path))
	wantError(t, s.Write(t.Context(), large), want)
	holds(t, s, "", kept)

	must(t, limit(64<<20))
	must(t, s.Write(t.Context(), large))
	s.Close()
	holds(t, openFile(t, path), "authority", large)
}
