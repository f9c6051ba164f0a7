package home

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestStoredLogins(t *testing.T) {
	for stored, want := range map[string]string{
		`{"format":1,"token":"t","lab":true}`: "",
		`{"format":2,"token":7}`:              "has format 2, and this release reads up to 1; upgrade vns",
		`{"format":1,"tok`:                    "is damaged; run `vns login` again",
		``:                                    "is damaged; run `vns login` again",
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, loginFile), []byte(stored), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadLogin(dir)
		if want == "" && (err != nil || got != Login{"t", true}) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %v, %v; want %q", stored, got, err, want)
		}
	}
}
