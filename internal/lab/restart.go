package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
)

// How long a restart waits for the rest of the network, which may be broken on purpose.
const convergePatience = 30 * time.Second

// restart kills a daemon, and starts it again. A reboot takes the whole router,
// with the controller if that runs there.
func (o *operator) restart(ctx context.Context, name string, reboot bool) error {
	o.handling.Lock()
	defer o.handling.Unlock()
	var daemons []*daemon
	if reboot && name == o.controller.router || !reboot && name == "controller" {
		daemons = append(daemons, o.controller)
	}
	if d := o.routers[name]; d != nil {
		daemons = append(daemons, d)
	}
	if daemons == nil && name == "controller" {
		return fmt.Errorf("only a router can be rebooted; the controller runs on %s", o.controller.router)
	} else if daemons == nil {
		return fmt.Errorf("the lab has no router %q; it has %s", name, list(o.routers))
	}

	for _, d := range daemons {
		d.kill()
	}
	var errs []error
	if reboot {
		if errs = append(errs, about("router", name, o.rack.wipe(name))); name == o.controller.router {
			errs = append(errs, o.seatController())
		}
	}
	for _, d := range daemons {
		errs = append(errs, d.start(o.rack, o.onExit))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return o.awaitReady(ctx, daemons...)
}

func (o *operator) awaitReady(ctx context.Context, daemons ...*daemon) error {
	for _, d := range daemons {
		if err := d.awaitReady(ctx); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, convergePatience)
	defer cancel()
	_ = o.call(func(c *api.Client) error {
		_, err := c.Await(ctx, func(string) {})
		return err
	})
	return nil
}

// restore stops the controller for as long as `vns restore` runs.
func (o *operator) restore(ctx context.Context, backup []byte, replace bool) error {
	o.handling.Lock()
	defer o.handling.Unlock()
	cmd, err := o.controller.command("restore", fmt.Sprint("--replace=", replace), "-")
	if err != nil {
		return err
	}
	o.controller.kill()
	cmd.Stdin = bytes.NewReader(backup)
	if out, failed := cmd.CombinedOutput(); failed != nil {
		err = errors.New(strings.TrimPrefix(strings.TrimSpace(string(out)), "restoring -: "))
	}
	if failed := o.controller.start(o.rack, o.onExit); failed != nil {
		return errors.Join(err, failed)
	}
	return errors.Join(err, o.awaitReady(ctx, o.controller))
}
