//go:build kernel

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// blocks returns the examples in one language from a page of the manual.
func (l lab) blocks(page, language string) (all []string) {
	text, err := os.ReadFile("../../docs/" + page)
	if err != nil {
		l.Fatal(err)
	}
	for _, m := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		all = append(all, m[1])
	}
	return all
}

// manualSetsUpBareRouters borrows only the lab's kernel.
func manualSetsUpBareRouters(l lab) {
	dir := l.TempDir()
	steps := l.blocks("operations.md", "sh")
	for name, text := range map[string]string{
		"network.yaml": l.blocks("operations.md", "yaml")[0],
		"west.sh":      strings.Join(steps[:3], ""),
		"east.sh":      strings.Replace(steps[3], "TOKEN", "$TOKEN", 1),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(strings.ReplaceAll(text, "/etc/", "$VNS_HOME/")), 0o600); err != nil {
			l.Fatal(err)
		}
	}
	script, err := filepath.Abs("testdata/bare-routers.sh")
	if err != nil {
		l.Fatal(err)
	}
	l.contains(l.sh("bank/hq", "cd %s; PATH=%s:$PATH bash -eu %s", dir, filepath.Dir(binary), script), "Revision 1: healthy.", "Through the tunnel", "1 received")
}

// The examples run as they stand, but for the controller's address.
func TestTheManualsCurlCallsWork(t *testing.T) {
	c := newController(t)
	c.start()
	script := "cp " + c.write(numberedNetwork(1)) + " network.yaml\nVNS_TOKEN=$(cat admin.token)\n" + strings.Join(c.blocks("api.md", "sh"), "")
	cmd := exec.Command("bash", "-euc", strings.ReplaceAll(script, "192.0.2.1:7400", c.address))
	cmd.Dir, cmd.Env = filepath.Join(c.home, "controller"), []string{"PATH=" + os.Getenv("PATH")} // no proxy
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	c.contains(string(out), `"healthy"`, `"summary"`, numberedNetwork(1))
}
