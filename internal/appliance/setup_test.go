package appliance

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/statefile"
)

func TestFormat1OfTheSetUpOpensWhole(t *testing.T) {
	const sample = "testdata/setup-format-1.json"
	again := filepath.Join(t.TempDir(), "setup.json")
	k, err := statefile.Read[kept](sample, keptFormat)
	if err != nil || k.Setup.Name != "east" || statefile.Write(again, keptFormat, k) != nil {
		t.Fatalf("%+v: %v", k, err)
	}
	was, _ := os.ReadFile(sample)
	if now, _ := os.ReadFile(again); string(now) != string(was) {
		t.Errorf("it is written back as %s", now)
	}
}

func TestTheManualsSetUpFilesAreValid(t *testing.T) {
	page, _ := os.ReadFile("../../docs/appliance.md")
	blocks := regexp.MustCompile("(?s)```yaml\n(name: .*?)```").FindAllSubmatch(page, -1)
	for _, block := range blocks {
		text := regexp.MustCompile(`vns1-join-\S*`).ReplaceAll(block[1], []byte(pki.Token{Kind: pki.JoinToken}.Text()))
		text = regexp.MustCompile(`AAAA\.\.\.`).ReplaceAll(text, []byte("AAAAC3NzaC1lZDI1NTE5AAAAIAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8g"))
		if err := CheckSetup("appliance.md", text); err != nil {
			t.Error(err)
		}
	}
	if len(blocks) != 2 {
		t.Errorf("found %d files", len(blocks))
	}
}
