package appliance

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/appliance/disk"
	"github.com/vns-router/vns/internal/appliance/setup"
	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/internal/tool"
)

const (
	keptFile   = ownDir + "/setup.json"
	keptFormat = 1

	setupName = "vns.yaml"
)

// kept is the set-up on the data partition.
type kept struct {
	Setup *setup.Setup      `json:"setup"`
	Files map[string]string `json:"files,omitempty"` // by volume: the hash of the last that a boot has taken, which no later one takes again
}

func readKept() (kept, error) { return statefile.Read[kept](keptFile, keptFormat) }

func (k kept) save() error {
	return errors.Join(os.MkdirAll(ownDir, 0o700), statefile.Write(keptFile, keptFormat, k))
}

// adopt takes a file that is new, unless it has mistakes.
func (k *kept) adopt(ctx context.Context, d disk.Disk) error {
	name, text, err := findFile(ctx, d)
	volume, _, _ := strings.Cut(name, ":")
	next := kept{Files: make(map[string]string)}
	maps.Copy(next.Files, k.Files)
	if next.Files[volume] = fmt.Sprintf("%x", sha256.Sum256(text)); err != nil || name == "" || next.Files[volume] == k.Files[volume] {
		return err
	}
	if next.Setup, err = setup.Parse(name, text, ports()); err == nil {
		err = next.save()
	}
	if err == nil {
		*k = next
	}
	return err
}

// findFile returns no name if there is none.
func findFile(ctx context.Context, d disk.Disk) (name string, text []byte, err error) {
	look := func(volume string, files ...string) func(dir string) error {
		return func(dir string) error {
			entries, err := os.ReadDir(dir)
			for _, want := range files {
				for _, e := range entries {
					if strings.EqualFold(e.Name(), want) {
						name = volume + ":" + e.Name()
						text, err = readSetup(filepath.Join(dir, e.Name()))
						return err
					}
				}
			}
			return err
		}
	}
	for _, label := range []string{"cidata", "CIDATA"} {
		devices, _ := tool.Run(ctx, "/", "blkid", "--cache-file=/dev/null", "--output=device", "--match-token=LABEL="+label) // it fails if there are none
		for device := range strings.FieldsSeq(string(devices)) {
			kind, _ := tool.Run(ctx, "/", "blkid", "--output=value", "--match-tag=TYPE", device)
			if err := disk.Mounted(device, strings.TrimSpace(string(kind)), unix.MS_RDONLY, look("cidata", setupName, "user-data")); err != nil || name != "" {
				return name, text, err
			}
		}
	}
	err = d.WithBoot(look("boot", setupName, "vns.yml", setupName+".txt"))
	return name, text, err
}

func readSetup(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, setup.MaxSize+1))
}

// forgetFile takes the set-up off a boot partition, with its token.
func forgetFile(dir string) error {
	var errs []error
	for _, name := range []string{setupName, "vns.yml", setupName + ".txt"} {
		if err := os.Remove(filepath.Join(dir, name)); !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// CheckSetup returns the mistakes in a set-up file, on any machine.
func CheckSetup(name string, text []byte) error {
	_, err := setup.Parse(name, text, nil)
	return err
}

// Setup stores a set-up file for the next boot. On a machine that had none, it takes effect at once.
func Setup(ctx context.Context, name string, text []byte) (atOnce bool, err error) {
	if _, err := disk.Booted(); err != nil {
		return false, err
	} else if s := lastStart(); s == nil || s.Failed {
		return false, errors.New("the appliance has not started; its console says why")
	}
	k, err := readKept()
	if atOnce = k.Setup == nil; err != nil {
		return false, err
	} else if k.Setup, err = setup.Parse(name, text, ports()); err != nil {
		return false, err
	} else if err := k.save(); err != nil || !atOnce {
		return false, err
	}
	return true, systemctl(ctx, "restart", "vns-setup.service")
}

func makeHostKey() error {
	if exists(hostKey) {
		return nil
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	block, err := ssh.MarshalPrivateKey(key, "")
	if err != nil {
		return err
	}
	return atomicfile.Write(hostKey, pem.EncodeToMemory(block))
}

func readKey(path string) (ssh.Signer, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, err := ssh.ParsePrivateKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s is not a private key without a passphrase; make one with `ssh-keygen -t ed25519`", path)
	}
	return key, nil
}
