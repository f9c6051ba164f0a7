package bundle

import (
	"archive/tar"
	"bytes"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var facts = Facts{VPN: "{{.ID}}", ID: 7, Node: "west", Loopback: netip.MustParseAddr("198.18.0.1"), Links: []Link{{Name: "link0", Cost: 3}}}

func folder(t testing.TB, script string) string {
	dir := filepath.Join(t.TempDir(), "bundle")
	if out, err := exec.Command("sh", "-ec", "mkdir $0; cd $0; touch ../outside; "+script, dir).CombinedOutput(); err != nil {
		t.Fatal(err, string(out))
	}
	return dir
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const sample = `mkdir d; printf '#!/bin/sh\n' >run; chmod 700 run; ln -s ../run d/link
	printf '\357\273\277{{.VPN}} {{.Loopback}}\r\n{{range .Links}}{{.Name}}={{.Cost}}{{end}}' >d/a.conf.tmpl`

func TestFolderArrivesRendered(t *testing.T) {
	archive, root := must(Pack(folder(t, sample))), must(os.OpenRoot(t.TempDir()))
	if again := must(Pack(folder(t, "umask 077;"+sample+"; touch -d 2001-01-01 run"))); Hash(again) != Hash(archive) {
		t.Error("times or the umask change the hash")
	}
	if err := Unpack(root, bytes.NewReader(archive), facts); err != nil {
		t.Fatal(err)
	}
	expect := func(want string) {
		t.Helper()
		if got := string(must(root.ReadFile("d/a.conf"))); got != want {
			t.Errorf("rendered %q, want %q", got, want)
		}
	}
	expect("{{.ID}} 198.18.0.1\nlink0=3")
	if _, err := root.Stat("d/a.conf.tmpl"); err == nil || must(root.Stat("d/link")).Mode()&0o100 == 0 {
		t.Error("the template is still there, or the link leads to nothing executable")
	}

	other := facts
	if other.Node = "east"; must(Render(root, bytes.NewReader(archive), other)) {
		t.Error("a fact that no template uses changes something")
	}
	if other.Links = nil; !must(Render(root, bytes.NewReader(archive), other)) {
		t.Error("a link has gone, and nothing changes")
	}
	expect("{{.ID}} 198.18.0.1\n")
}

func expectError(t *testing.T, what string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func TestPackRefuses(t *testing.T) {
	for script, want := range map[string]string{
		"ln -s ../outside x":            `the link "x" leads to nothing inside`,
		"ln -s $PWD/y x; touch y":       `the link "x"`,
		"ln -s . a; ln -s a/.. x":       `the link "x"`,
		"mkfifo x":                      `"x" is no plain file`,
		"truncate -s 1T x":              "over 32 MiB",
		"touch $(seq 4097)":             "or 4096 files",
		"touch x x.tmpl":                `two files would be called "x"`,
		"echo '\n{{.Node' >x.tmpl":      "x.tmpl:2",
		`printf '\377\376a\0' >x.tmpl`:  "save it as UTF-8",
		"yes | head -c 2000000 >x.tmpl": "over 1 MiB",
		"cd ..; rmdir bundle":           "name a folder",
	} {
		_, err := Pack(folder(t, script))
		expectError(t, script, err, want)
	}
}

func TestUnpackRefuses(t *testing.T) {
	for template, want := range map[string]string{
		"{{.Nodes.Peer}}":                     "x.tmpl:1",
		"{{range 99999999}}0123456789{{end}}": "over 8 MiB",
	} {
		archive := must(Pack(folder(t, "echo '"+template+"' >x.tmpl")))
		expectError(t, template, Unpack(must(os.OpenRoot(t.TempDir())), bytes.NewReader(archive), facts), want)
	}
}

func archiveOf(headers ...tar.Header) []byte {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, h := range headers {
		if err := w.WriteHeader(&h); err != nil {
			panic(err)
		}
	}
	_ = w.Close()
	return archive.Bytes()
}

func TestCheckRefuses(t *testing.T) {
	for want, archive := range map[string][]byte{
		`"../x" is no path`:      archiveOf(tar.Header{Name: "a/../../x"}),
		`"/x" is no path`:        archiveOf(tar.Header{Name: "/x"}),
		`"a/x" lies in no`:       archiveOf(tar.Header{Name: "a", Typeflag: tar.TypeSymlink, Linkname: "."}, tar.Header{Name: "a/x"}),
		`the link "x"`:           archiveOf(tar.Header{Name: "x", Typeflag: tar.TypeSymlink, Linkname: "/etc"}),
		`"x" is no plain file`:   archiveOf(tar.Header{Name: "x", Typeflag: tar.TypeLink, Linkname: "y"}),
		"that is not compressed": []byte("\x1f\x8b\x08"),
	} {
		expectError(t, want, Check(archive), want)
	}
	if err := Check(must(exec.Command("tar", "-cC", folder(t, sample), ".").Output())); err != nil {
		t.Errorf("tar's own archive: %v", err)
	}
}

func FuzzWalk(f *testing.F) {
	f.Add(must(Pack(folder(f, sample))))
	f.Add(archiveOf(tar.Header{Name: "./a/../b"}))
	f.Fuzz(func(t *testing.T, archive []byte) {
		_ = walk(bytes.NewReader(archive), func(h *tar.Header, _ io.Reader) error {
			if !filepath.IsLocal(h.Name) || h.Size > MaxSize {
				t.Errorf("it lets %+v through", h)
			}
			return nil
		})
	})
}
