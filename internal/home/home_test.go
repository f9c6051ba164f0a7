package home

import (
	"os"
	"path/filepath"
	"testing"
)

func TestDirTakesVNSHomeFirstAndMakesItAbsolute(t *testing.T) {
	here := t.TempDir()
	t.Chdir(here)
	t.Setenv("XDG_STATE_HOME", "/state")
	for set, want := range map[string]string{"/srv/vns/": "/srv/vns", "my lab": filepath.Join(here, "my lab")} {
		t.Setenv("VNS_HOME", set)
		if got, err := Dir(); err != nil || got != want {
			t.Errorf("with %q: got %q, %v; want %q", set, got, err, want)
		}
	}
}

func TestDefaultDependsOnTheUser(t *testing.T) {
	t.Setenv("VNS_HOME", "")
	t.Setenv("HOME", "/home/ada")
	for xdg, want := range map[string]string{
		"/state":   "/state/vns",
		"":         "/home/ada/.local/state/vns",
		"relative": "/home/ada/.local/state/vns", // XDG says to ignore it
	} {
		if t.Setenv("XDG_STATE_HOME", xdg); os.Geteuid() == 0 {
			want = "/var/lib/vns"
		}
		if got, err := Dir(); err != nil || got != want {
			t.Errorf("with XDG_STATE_HOME=%s: got %q, %v; want %q", xdg, got, err, want)
		}
	}
}
