package appliance

import (
	"context"
	"fmt"

	"github.com/vns-router/vns/internal/appliance/disk"
)

// Install copies the appliance to another disk, without its state or keys, unless agree returns an error.
func Install(device string, agree func(warning string) error) error {
	d, err := disk.Booted()
	if err != nil {
		return err
	}
	to, err := d.Other(device)
	if err != nil {
		return err
	}
	if err := agree(fmt.Sprintf("This erases all %.1f GB of %s %s", float64(to.Size())/1e9, to.Device(), to.Model())); err != nil {
		return err
	}
	return d.Install(to, forgetFile)
}

// Reset reboots into a wiped data partition, unless agree returns an error.
func Reset(ctx context.Context, agree func(warning string) error) error {
	d, err := disk.Booted()
	if err != nil {
		return err
	}
	if err := agree("This erases the machine's set-up, keys and plan, and all that its controller stores, and reboots"); err != nil {
		return err
	}
	if err := d.WithBoot(forgetFile); err != nil {
		return err
	} else if _, err := d.Env(disk.Env{"wipe": "yes"}); err != nil {
		return err
	}
	return Reboot(ctx)
}

// Reboot returns as that starts.
func Reboot(ctx context.Context) error { return systemctl(ctx, "reboot") }
