package kerneltest

import (
	"os"
	"os/exec"
	"testing"

	"github.com/vns-router/vns/internal/machine/namespace"
)

// An NS is a network namespace that belongs to a test.
type NS struct {
	Name string // as ip-netns(8) knows it

	t  testing.TB
	ns *namespace.Namespace
}

// Namespace returns a new network namespace with lo up. When the test ends it
// is removed, and any process in it killed.
func Namespace(t testing.TB) *NS {
	t.Helper()
	if os.Getenv(insideVar) == "" {
		t.Fatal("this package's TestMain must call kerneltest.Main")
	}
	ns, err := namespace.New("test")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := ns.Remove(); err != nil {
			t.Error(err)
		}
	})
	return &NS{Name: ns.Name, t: t, ns: ns}
}

// Run is like Try, but fails the test if the script fails.
func (n *NS) Run(script string) string {
	n.t.Helper()
	out, err := n.Try(script)
	if err != nil {
		n.t.Fatalf("in %s: %s: %v\n%s", n.Name, script, err, out)
	}
	return out
}

// Try runs a script with sh -e in the namespace, and returns its combined
// output. It does not wait for what the script leaves in the background.
func (n *NS) Try(script string) (string, error) {
	// A pipe would have to be read to its end, which a background job puts off.
	log, err := os.CreateTemp("/run", "output")
	if err != nil {
		return "", err
	}
	defer os.Remove(log.Name())
	defer log.Close()
	cmd := exec.Command("/bin/sh", "-ec", script)
	cmd.Stdout, cmd.Stderr = log, log
	if err := n.ns.Start(cmd); err != nil {
		return "", err
	}
	failure := cmd.Wait()
	out, err := os.ReadFile(log.Name())
	if err != nil {
		return "", err
	}
	return string(out), failure
}

// Do calls f inside the namespace, on the caller's goroutine, so f may call
// t.Fatal. Sockets that f opens stay in the namespace; goroutines that it
// starts are not in it.
func (n *NS) Do(f func()) {
	n.t.Helper()
	if err := n.ns.Do(func() error { f(); return nil }); err != nil {
		n.t.Fatal(err)
	}
}
