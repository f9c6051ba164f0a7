package appliance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/appliance/disk"
	"github.com/vns-router/vns/internal/tool"
	"github.com/vns-router/vns/internal/version"
)

const (
	keptMark    = "/run/vns-slot-kept"
	fallBackLog = ownDir + "/failed-slot.log"

	trialTime  = 5 * time.Minute
	steadyTime = 10 * time.Second // so that a daemon which crashes soon after each start doesn't pass

	converging = "converging" // the kind of trouble that a new slot must not have at all
)

// Trial keeps the running slot once the machine is as well as it was before the upgrade.
// If it fails, the machine must reboot.
func Trial(ctx context.Context) error {
	d, err := disk.Booted()
	if err != nil {
		return err
	}
	var why error
	for end, since := time.Now().Add(trialTime), time.Now(); time.Now().Before(end); time.Sleep(time.Second) {
		if ctx.Err() != nil {
			return nil
		} else if why = unwell(ctx, d); why != nil {
			since = time.Now()
		} else if time.Since(since) > steadyTime {
			if _, err := d.Env(disk.Env{"slot": disk.Slot(), "troubles": ""}); err != nil {
				return err
			}
			slog.Info("this slot is healthy, and is kept", "slot", disk.Slot())
			return os.WriteFile(keptMark, nil, 0o644)
		}
	}
	log, _ := tool.Run(ctx, "/", "journalctl", "--lines=1000") // why is the main thing
	err = fmt.Errorf("%s in slot %s has not become healthy: %w", version.This(), disk.Slot(), cmp.Or(why, errors.New("it comes and goes")))
	_ = os.WriteFile(fallBackLog, fmt.Appendf(nil, "%v\n%s", err, log), 0o600)
	unix.Sync()
	return err
}

// unwell returns a kind of trouble that there is more of than before the upgrade.
func unwell(ctx context.Context, d disk.Disk) error {
	if s := lastStart(); s == nil || s.Failed {
		return errors.New("the appliance has not started")
	}
	now := troubles(ctx)
	if len(now) == 0 {
		return nil
	}
	env, err := d.Env(nil)
	for kind, all := range now {
		var before int
		_, count, _ := strings.Cut(","+env["troubles"], ","+kind+":")
		if _, _ = fmt.Sscanf(count, "%d", &before); len(all) > before {
			return errors.New(strings.Join(all, "; "))
		}
	}
	return err
}

// troubles returns them by kind. The names of those outlast a release.
func troubles(ctx context.Context) map[string][]string {
	all := make(map[string][]string)
	note := func(kind string, isSo bool, what ...string) {
		if isSo && len(what) > 0 {
			all[kind] = append(all[kind], what...)
		}
	}
	s := lastStart()
	if s == nil || s.Setup == nil {
		return all
	}
	note("setup", true, s.Problems...)
	note("ssh", s.Setup.SSHKeys != nil && systemctl(ctx, "is-active", "ssh.service") != nil, "SSH does not run")
	note("controller", s.Setup.Controller && systemctl(ctx, "is-active", controllerUnit) != nil, "the controller does not run")
	if !s.Setup.Router || !hasJoined() {
		return all
	}
	r, err := api.LocalReport(ctx, stateDir+"/router")
	note("router", err != nil || r.Digest == "", "the router does not run its plan")
	note("contact", !r.GetHearsController(), "the controller does not answer")
	note(converging, r.GetStarting(), "a link has yet to come up")
	note("plan", true, r.GetFailures()...)
	for _, port := range r.GetMissingPorts() {
		note("ports", true, "port "+port+" is missing")
	}
	for link, fault := range r.GetFaults() {
		note("links", true, "link "+link+": "+fault)
	}
	for _, f := range r.GetFindings() {
		note("vpns", f.Severity == api.Finding_DOWN, "vpn "+f.Vpn+": "+f.Text)
		note(converging, f.Severity == api.Finding_CONVERGING, "vpn "+f.Vpn+": "+f.Text)
	}
	return all
}
