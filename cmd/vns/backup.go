package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/internal/controller"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/store"
)

func backupCommand() *cobra.Command {
	return action(&cobra.Command{
		Use:   "backup [FILE]",
		Short: "Save all that the controller stores",
		Long: `Saves every revision, the users, the audit log and the certificate authority from
a running controller, to FILE or to standard output. Whoever holds a backup can
take over the network, so keep it secret.`,
		Example: "  vns backup vns.backup",
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), func(_ *cobra.Command, args []string) error {
			if isStream(args) && isTerminal(os.Stdout) {
				return errors.New("a backup is no text for a terminal; name a file")
			}
			return nil
		}),
	}, func(ctx context.Context, c *api.Client, args []string) error {
		// One that is cut short must not replace the last good one.
		var whole bytes.Buffer
		if err := c.Backup(ctx, &whole); err != nil {
			return err
		}
		if isStream(args) {
			_, err := whole.WriteTo(os.Stdout)
			return err
		}
		if info, err := os.Lstat(args[0]); err == nil && !info.Mode().IsRegular() {
			return os.WriteFile(args[0], whole.Bytes(), 0o600) // renaming would replace the link or device itself
		}
		return atomicfile.Write(args[0], whole.Bytes())
	})
}

func isStream(args []string) bool {
	return len(args) == 0 || args[0] == "-"
}

func restoreCommand() *cobra.Command {
	var etcd store.Etcd
	var replace bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Fill a stopped controller's store from a backup",
		Long: `Fills the store of this machine's controller, or an etcd cluster, from a backup.
Stop every controller first. When one starts, routers go to the backup's last
revision. If a lab is running, it restores and restarts the lab's controller.`,
		Example: "  vns restore vns.backup\n  vns restore --replace --etcd https://192.0.2.9:2379 vns.backup",
		Args:    cobra.ExactArgs(1),
		RunE: withHome(func(cmd *cobra.Command, dir string, args []string) (err error) {
			backup := os.Stdin
			if !isStream(args) {
				if backup, err = os.Open(args[0]); err != nil {
					return err
				}
				defer backup.Close()
			}
			if err := restore(cmd.Context(), dir, etcd, backup, replace); err != nil {
				return fmt.Errorf("restoring %s: %w", args[0], err)
			}
			_, err = fmt.Println("Restored.")
			return err
		}),
	}
	cmd.Flags().BoolVar(&replace, "replace", false, "discard what the store holds")
	addEtcdFlags(cmd, &etcd)
	return cmd
}

func restore(ctx context.Context, dir string, etcd store.Etcd, backup io.Reader, replace bool) error {
	if len(etcd.Endpoints) > 0 {
		s, err := store.OpenEtcd(ctx, etcd)
		if err != nil {
			return err
		}
		defer s.Close()
		return store.Restore(ctx, s, backup, replace)
	}
	if _, err := lab.Admin(ctx, dir); err == nil {
		return lab.Restore(ctx, dir, backup, replace)
	}
	dir = filepath.Join(dir, controllerDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return store.RestoreFile(ctx, filepath.Join(dir, controller.StoreFile), backup, replace)
}
