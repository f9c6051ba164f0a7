package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/appliance"
)

func applianceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "appliance",
		Short:   "Install, set up, upgrade or reset a machine that runs the image",
		Example: "  vns appliance install /dev/sda\n  vns appliance reset",
	}
	cmd.AddCommand(installCommand(), setupCommand(), localUpgradeCommand(), resetCommand(), signCommand())
	for name, f := range map[string]func(context.Context) error{ // the image's units run these
		"start":   func(ctx context.Context) error { return appliance.Start(ctx, tellReady) },
		"console": appliance.Console,
		"trial":   appliance.Trial,
	} {
		cmd.AddCommand(&cobra.Command{Use: name, Hidden: true, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return f(cmd.Context()) }})
	}
	return cmd
}

// agreement gives cmd --yes, and returns what asks without it.
func agreement(cmd *cobra.Command) func(warning string) error {
	yes := cmd.Flags().BoolP("yes", "y", false, "don't ask first")
	return func(warning string) error {
		if *yes {
			return nil
		}
		answer, err := prompt(cmd.Context(), strings.TrimSpace(warning)+". Type yes to go on: ")
		if err == nil && !strings.EqualFold(answer, "yes") {
			err = errors.New("nothing was changed")
		}
		return err
	}
}

func installCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "install DISK",
		Short:   "Copy the appliance from its stick to a disk",
		Long:    "Erases a disk, after asking, and copies the running appliance to it. The copy\nhas no set-up, state or key.",
		Example: "  vns appliance install /dev/sda",
		Args:    cobra.ExactArgs(1),
	}
	agree := agreement(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		err := appliance.Install(args[0], agree)
		if err == nil {
			fmt.Printf("Installed on %s. Type poweroff, take the stick out, and start the machine again.\n", args[0])
		}
		return err
	}
	return cmd
}

func resetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reset",
		Short:   "Wipe this machine's state",
		Long:    "Wipes the set-up, keys, plan and controller's store, after asking, and reboots.\nThe software stays as it is.",
		Example: "  vns appliance reset",
		Args:    cobra.NoArgs,
	}
	agree := agreement(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return appliance.Reset(cmd.Context(), agree) }
	return cmd
}

func setupCommand() *cobra.Command {
	var check bool
	cmd := &cobra.Command{
		Use:     "setup FILE",
		Short:   "Give this machine a set-up file, or check one",
		Long:    "Replaces this machine's set-up from its next boot, or at once if it has none.",
		Example: "  vns appliance setup --check vns.yaml\n  vns appliance setup - <vns.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := readSource(args[0])
			result := "The file is valid."
			if err == nil && check {
				err = appliance.CheckSetup(args[0], text)
			} else if err == nil {
				var atOnce bool
				atOnce, err = appliance.Setup(cmd.Context(), args[0], text)
				result = map[bool]string{true: "It is set up.", false: "Stored. It takes effect when you type reboot."}[atOnce]
			}
			if err == nil {
				fmt.Println(result)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&check, "check", false, "only look for mistakes, on any machine")
	return cmd
}

func localUpgradeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "upgrade BUNDLE",
		Short:   "Upgrade this machine alone",
		Long:    "Does to this machine what `vns upgrade` does to a router. It is for one that is\nonly a controller, or that the controller can't reach.",
		Example: "  ssh root@192.0.2.1 vns appliance upgrade - <vns.upgrade",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			bundle := os.Stdin
			if !isStream(args) {
				if bundle, err = os.Open(args[0]); err != nil {
					return err
				}
				defer bundle.Close()
			}
			slot, err := appliance.Upgrade(cmd.Context(), bundle)
			if err != nil {
				return err
			}
			fmt.Printf("Rebooting into slot %s, which is kept once it is healthy.\n", slot)
			return appliance.Reboot(cmd.Context())
		},
	}
}

func signCommand() *cobra.Command {
	var key string
	cmd := &cobra.Command{
		Use:     "sign --key FILE ROOT BUNDLE",
		Short:   "Make an upgrade bundle of a root file system",
		Long:    "Makes an upgrade bundle of a slot's file system, as `make image` does.",
		Example: "  vns appliance sign --key ~/.config/vns/upgrade_key root.squashfs vns.upgrade",
		Args:    cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			root, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer root.Close()
			var bundle bytes.Buffer
			if err := appliance.Sign(&bundle, root, key); err != nil {
				return err
			}
			return os.WriteFile(args[1], bundle.Bytes(), 0o644)
		},
	}
	cmd.Flags().StringVar(&key, "key", "", "the `FILE` with the provider's private Ed25519 key")
	_ = cmd.MarkFlagRequired("key") // it exists
	return cmd
}
