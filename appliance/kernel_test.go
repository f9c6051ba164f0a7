package appliance

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ulikunitz/xz"
)

func compress(t *testing.T, data []byte) []byte {
	var out bytes.Buffer
	w, err := xz.NewWriter(&out)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := w.Write(data); errors.Join(err, w.Close()) != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// debOf returns a package whose files each hold their own base name.
func debOf(t *testing.T, names ...string) []byte {
	var data bytes.Buffer
	w := tar.NewWriter(&data)
	for _, name := range names {
		plain, compressed := strings.CutSuffix(filepath.Base(name), ".xz")
		body := []byte(plain)
		if compressed {
			body = compress(t, body)
		}
		err := w.WriteHeader(&tar.Header{Name: name, Size: int64(len(body))})
		if _, werr := w.Write(body); errors.Join(err, werr) != nil {
			t.Fatal(err, werr)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	files := compress(t, data.Bytes())
	return fmt.Appendf(nil, "!<arch>\n%-48s%-10d`\nodd\n%-48s%-10d`\n%s", "debian-binary", 3, "data.tar.xz", len(files), files)
}

// tools makes the given shell scripts the only programs there are, and the cache empty.
func tools(t *testing.T, scripts map[string]string) {
	dir := t.TempDir()
	scripts["depmod"] = ""
	for name, script := range scripts {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+script), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir)
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
}

func save(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "kernel.deb")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestKernelKeepsWhatAGuestNeeds(t *testing.T) {
	tools(t, map[string]string{})
	deb := save(t, debOf(t,
		"./boot/vmlinuz-6.12.1",
		"./usr/lib/modules/6.12.1/kernel/drivers/net/vrf.ko.xz",
		"./lib/modules/6.12.1/kernel/net/sched/sch_hfsc.ko",
		"./lib/modules/6.12.1/kernel/drivers/net/wireless/radio.ko.xz",
		"./lib/modules/6.12.1/kernel/net/../../../../../../outside"))
	dir, err := Kernel(t.Context(), deb, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	err = fs.WalkDir(os.DirFS(filepath.Dir(dir)), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			data, _ := os.ReadFile(filepath.Join(filepath.Dir(dir), name))
			got = append(got, d.Name()+"="+string(data))
		}
		return err
	})
	if want := "[vrf.ko=vrf.ko sch_hfsc.ko=sch_hfsc.ko vmlinuz=vmlinuz-6.12.1]"; fmt.Sprint(got) != want || err != nil {
		t.Errorf("the cache holds %v (%v), want %s", got, err, want)
	}

	var progress strings.Builder
	if again, err := Kernel(t.Context(), deb, &progress); again != dir || err != nil || progress.Len() > 0 {
		t.Errorf("the second call gave %s, %v after %q; want the cached kernel at once", again, err, &progress)
	}
}

func TestKernelRefusesOtherFiles(t *testing.T) {
	tools(t, map[string]string{})
	whole := debOf(t, "./boot/vmlinuz-6.12.1")
	for _, c := range []struct {
		data []byte
		want string
	}{
		{nil, "not a Debian package with a kernel"},
		{debOf(t, "./usr/share/doc/copyright"), "not a Debian package with a kernel"},
		{whole[:len(whole)-60], "download it again"},
	} {
		dir, err := Kernel(t.Context(), save(t, c.data), io.Discard)
		if err == nil || !strings.Contains(err.Error(), c.want) || exists(dir) {
			t.Errorf("got %v, want %q and nothing cached", err, c.want)
		}
	}
}

func TestKernelOutlastsStaleLists(t *testing.T) {
	deb := save(t, debOf(t, "./boot/vmlinuz-6.12.2"))
	tools(t, map[string]string{
		"apt-cache": `case "$*" in
			*6.12-amd64) exit 100;;
			*Lists=*) echo "  Depends: linux-image-6.12.2-amd64";;
			*) echo "  Depends: linux-image-6.12.1-amd64";;
			esac`,
		"apt-get": `case "$*" in *Lists=*update*) ;; *6.12.2-amd64) /bin/cp "` + deb + `" .;; *) exit 100;; esac`,
	})
	dir, err := Kernel(t.Context(), "", io.Discard)
	if err != nil || !exists(filepath.Join(dir, "vmlinuz")) {
		t.Errorf("got %s, %v", dir, err)
	}
}

func TestKernelWithoutAptNamesTheCure(t *testing.T) {
	tools(t, map[string]string{})
	if _, err := Kernel(t.Context(), "", io.Discard); err == nil || !strings.Contains(err.Error(), "--kernel or $VNS_KERNEL") {
		t.Errorf("got %v", err)
	}
}
