package lab

import (
	"errors"
	"os"
	"slices"
	"testing"
)

func TestEnvironment(t *testing.T) {
	got := environment([]string{"A=b=c", "PATH=/opt/bin:/usr/bin:/bin", "TMPDIR=/var/tmp"})
	want := []string{"A=b=c", "PATH=/opt/bin:/usr/bin:/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/sbin"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWithoutALab(t *testing.T) {
	home := t.TempDir()
	if _, err := Admin(t.Context(), home); !errors.Is(err, ErrNotRunning) {
		t.Errorf("Connect gave %v, want ErrNotRunning", err)
	}
	if wasRunning, err := Down(t.Context(), home); wasRunning || err != nil {
		t.Errorf("Down gave %v, %v", wasRunning, err)
	}
}

func TestDownKeepsTheUsersFiles(t *testing.T) {
	home := t.TempDir()
	notes := dirOf(home).file("notes")
	if err := errors.Join(os.Mkdir(string(dirOf(home)), 0o700), os.WriteFile(notes, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	if _, err := Down(t.Context(), home); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(notes); err != nil {
		t.Error(err)
	}
}
