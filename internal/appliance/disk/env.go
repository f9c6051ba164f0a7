package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	envFile   = "grub/grubenv"
	envHeader = "# GRUB Environment Block\n"
	envSize   = 1024
)

// An Env is what GRUB and the slots share. Its values are single words.
type Env map[string]string

func parseEnv(block []byte) Env {
	env := make(Env)
	for line := range strings.Lines(string(block)) {
		if key, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && !strings.HasPrefix(key, "#") {
			env[key] = value
		}
	}
	return env
}

func (e Env) block() []byte {
	block := []byte(envHeader)
	for _, key := range slices.Sorted(maps.Keys(e)) {
		if e[key] != "" {
			block = fmt.Appendf(block, "%s=%s\n", key, e[key])
		}
	}
	return append(block, bytes.Repeat([]byte("#"), max(envSize-len(block), 0))...)
}

// Env returns it as it was before the changes, of which an empty one removes its key. They
// lie within one sector that is written in place, so a power cut leaves all or none.
func (d Disk) Env(changes Env) (was Env, err error) {
	err = d.WithBoot(func(dir string) error {
		was, err = changeEnv(dir, changes)
		return err
	})
	return was, err
}

func changeEnv(dir string, changes Env) (Env, error) {
	f, err := os.OpenFile(filepath.Join(dir, envFile), os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX); err != nil {
		return nil, err
	}
	block, err := io.ReadAll(f)
	was, next := parseEnv(block), parseEnv(block)
	if maps.Copy(next, changes); err != nil || changes == nil {
		return was, err
	}
	_, err = f.WriteAt(next.block(), 0)
	return was, errors.Join(err, f.Sync())
}
