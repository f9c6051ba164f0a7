package disk

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEnvKeepsItsSizeAndWhatItDoesNotKnow(t *testing.T) {
	padded := func(text string) string { return text + strings.Repeat("#", envSize-len(text)) }
	dir := t.TempDir()
	path := filepath.Join(dir, envFile)
	_ = os.Mkdir(filepath.Dir(path), 0o700)
	if err := os.WriteFile(path, []byte(padded(envHeader+"slot=a\nlater=1\ntry=b\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	was, err := changeEnv(dir, Env{"slot": "b", "try": ""})
	if now, _ := os.ReadFile(path); err != nil || !maps.Equal(was, Env{"slot": "a", "later": "1", "try": "b"}) || string(now) != padded(envHeader+"later=1\nslot=b\n") {
		t.Errorf("it was %v, and is %s: %v", was, now, err)
	}
}

func TestPartitionsHaveTheKernelsNames(t *testing.T) {
	for disk, want := range map[Disk]string{"/sys/block/sda": "/dev/sda4", "/sys/block/nvme0n1": "/dev/nvme0n1p4"} {
		if got := disk.Slot("b").Device(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
