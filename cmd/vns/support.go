package main

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/machine"
	"github.com/vns-router/vns/internal/report"
)

// evidence is all that is collected, by file. It names what to take, so that a secret
// which a later release stores is left out by default. The network file is not here, since
// a delegate's command may have one, and no customer's log is.
var evidence = map[string]string{
	"version": "vns version", "doctor": "vns doctor", "status": "vns status", "stats": "vns stats", "events": "vns events --limit 1000",
	"history": "vns history", "audit": "vns audit --limit 1000", "delegates": "vns delegate list",

	"journal": "journalctl --no-pager --lines=20000 --unit=vns-*", "units": "systemctl --no-pager --all list-units vns-*",
	"kernel": "uname -a", "dmesg": "dmesg", "memory": "cat /proc/meminfo", "disks": "df -h", "clock": "date -u",

	"devices": "ip -details -statistics link", "addresses": "ip address", "routes": "ip route show table all", "rules": "ip rule", "nexthops": "ip nexthop",
	"policies": "ip xfrm policy", "associations": "ip xfrm state list nokeys", "xfrm-errors": "cat /proc/net/xfrm_stat",
	"queues": "tc -statistics qdisc", "guard": "nft list table inet vns", "wireguard": "nft list table inet vns_wireguard", "nat": "nft list table inet vns_nat",
}

func supportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "support [FILE]",
		Short: "Collect logs and state, with no secrets",
		Long: `Writes an archive of this machine's logs and network state, and of what the controller
says, if it answers. It has names and addresses, but no key, token or network file.
FILE can be - for standard output.`,
		Example: "  sudo vns support\n  ssh root@192.0.2.1 vns support - >west.tar.gz",
		Args:    cobra.MaximumNArgs(1),
		RunE: withHome(func(cmd *cobra.Command, dir string, args []string) error {
			name := append(args, "vns-support-"+time.Now().UTC().Format("20060102-150405")+".tar.gz")[0]
			if name == "-" && isTerminal(os.Stdout) {
				return usageError{errors.New("an archive is no text for a terminal; name a file")}
			}
			var archive bytes.Buffer
			if err := pack(&archive, collect(cmd.Context(), dir)); err != nil || cmd.Context().Err() != nil {
				return cmp.Or(err, errors.New("interrupted; nothing was written"))
			} else if name == "-" {
				_, err := archive.WriteTo(os.Stdout)
				return err
			} else if err := os.WriteFile(name, archive.Bytes(), 0o600); err != nil {
				return err
			}
			fmt.Println(name)
			return nil
		}),
	}
}

// collect gives a file the error in place of what it could not get.
func collect(ctx context.Context, dir string) map[string][]byte {
	files := make(map[string][]byte)
	_ = os.Setenv("PATH", os.Getenv("PATH")+":"+machine.SystemPath)
	for name, line := range evidence {
		words := strings.Fields(line)
		if words[0] == "vns" {
			words[0], _ = os.Executable() // or else running it says why
		}
		limited, cancel := context.WithTimeout(ctx, 20*time.Second)
		out, err := exec.CommandContext(limited, words[0], words[1:]...).CombinedOutput()
		if cancel(); err != nil {
			out = fmt.Appendf(out, "(%v)\n", err)
		}
		files[name] = append([]byte("$ "+line+"\n"), out...)
	}
	if r, err := api.LocalReport(ctx, filepath.Join(dir, "router")); err == nil {
		var text bytes.Buffer
		_ = report.JSON(&text, r) // to memory
		files["router"] = text.Bytes()
	}
	if text, err := os.ReadFile(filepath.Join(dir, "appliance", "failed-slot.log")); err == nil {
		files["failed-slot"] = text
	}
	return files
}

func pack(w io.Writer, files map[string][]byte) error {
	zipped := gzip.NewWriter(w)
	archive := tar.NewWriter(zipped)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		text := anyToken.ReplaceAll(files[name], []byte("$1..."))
		if err := archive.WriteHeader(&tar.Header{Name: "vns-support/" + name + ".txt", Mode: 0o600, Size: int64(len(text)), ModTime: time.Now()}); err != nil {
			return err
		} else if _, err := archive.Write(text); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), zipped.Close())
}
