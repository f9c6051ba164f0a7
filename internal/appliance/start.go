// Package appliance is what the image runs around the daemons: its first boot, its console and its upgrades.
package appliance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/appliance/disk"
	"github.com/vns-router/vns/internal/appliance/setup"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/internal/tool"
)

const (
	stateDir = "/var/lib/vns"
	ownDir   = stateDir + "/appliance"
	hostKey  = ownDir + "/ssh_host_key"

	startedFile = "/run/vns-appliance.json"

	routerUnit     = "vns-router.service"
	controllerUnit = "vns-controller.service"
)

// started is what Start has made of this boot.
type started struct {
	Setup    *setup.Setup // nil if there is none yet
	Problems []string
	Failed   bool // so it is not known whether there is a set-up
}

// lastStart returns nil until Start has got that far.
func lastStart() *started {
	s, _ := statefile.Read[*started](startedFile, 1)
	return s
}

// Start brings an appliance up: its data partition, its set-up and its daemons. It calls
// ready then, and returns once nothing is left to do.
func Start(ctx context.Context, ready func()) error {
	s := new(started)
	err := s.start(ctx)
	if s.Failed = err != nil; err != nil {
		s.Problems = append(s.Problems, err.Error())
	}
	for _, problem := range s.Problems {
		slog.Error(problem)
	}
	if err := errors.Join(err, statefile.Write(startedFile, 1, s)); err != nil {
		return err
	}
	if ready(); s.Setup != nil && s.Setup.Router && s.Setup.Controller && !hasJoined() {
		return joinOwnController(ctx, s.Setup.Name)
	}
	return nil
}

func (s *started) start(ctx context.Context) error {
	d, err := disk.Booted()
	if err != nil {
		return err
	}
	_, _ = tool.Run(ctx, "/", "udevadm", "settle") // ports have their names then; one that is missing is reported
	env, err := d.Env(nil)
	if err != nil {
		s.Problems = append(s.Problems, "the boot partition is damaged, so upgrades will fail: "+err.Error())
	}
	if err := d.MountData(stateDir, env["wipe"] != ""); err != nil {
		return fmt.Errorf("the data partition can't be used: %w", err)
	}
	if env["wipe"] != "" {
		if _, err := d.Env(disk.Env{"wipe": ""}); err != nil {
			return err
		}
	}
	kept, err := readKept()
	if errors.Is(err, statefile.ErrDamaged) {
		s.Problems = append(s.Problems, "the stored set-up is damaged; give it again in a file")
	} else if err != nil {
		return err
	}
	if problem := kept.adopt(ctx, d); problem != nil {
		s.Problems = append(s.Problems, problem.Error()+"\nThat file has changed nothing.")
	}
	if s.Setup = kept.Setup; s.Setup == nil {
		return err
	}
	if err := address(s.Setup); err != nil {
		s.Problems = append(s.Problems, err.Error()) // the plan's ports may do
	}
	return errors.Join(admit(ctx, s.Setup), startDaemons(ctx, s.Setup))
}

// ports returns the machine's own, and lo.
func ports() (all []setup.Port) {
	links, _ := netlink.LinkList() // without them, any that is named is reported missing
	for _, l := range links {
		if l.Type() == "device" {
			all = append(all, setup.Port{Name: l.Attrs().Name, MAC: l.Attrs().HardwareAddr.String()})
		}
	}
	return all
}

func address(s *setup.Setup) error {
	var errs []error
	for _, a := range s.Addresses {
		name := a.Port
		for _, p := range ports() {
			if p.Is(a.Port) {
				name = p.Name
			}
		}
		port, err := netlink.LinkByName(name)
		own := &netlink.Addr{IPNet: kernel.IPNet(a.Prefix)}
		if a.Prefix.Addr().Is6() {
			own.Flags = unix.IFA_F_NODAD // or the daemons would start before it can be used
		}
		if err == nil {
			err = errors.Join(netlink.AddrReplace(port, own), netlink.LinkSetUp(port))
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("port %s can't have %v: %w", a.Port, a.Prefix, err))
		}
	}
	for _, r := range s.Routes {
		if err := netlink.RouteReplace(&netlink.Route{Dst: kernel.IPNet(r.Prefix), Gw: r.Gateway.AsSlice()}); err != nil {
			errs = append(errs, fmt.Errorf("the route to %v: %w", r.Prefix, err))
		}
	}
	return errors.Join(errs...)
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]*$`)

// admit lets in those whom the set-up names. All of /etc is new at each boot.
func admit(ctx context.Context, s *setup.Setup) error {
	var errs []error
	if hostName.MatchString(s.Name) {
		errs = append(errs, os.WriteFile("/proc/sys/kernel/hostname", []byte(s.Name), 0))
	}
	if s.PasswordHash != "" {
		cmd := exec.CommandContext(ctx, "chpasswd", "--encrypted")
		cmd.Stdin = strings.NewReader("root:" + s.PasswordHash + "\n")
		errs = append(errs, cmd.Run())
	}
	if s.SSHKeys != nil {
		errs = append(errs, os.WriteFile("/etc/ssh/authorized_keys", []byte(strings.Join(s.SSHKeys, "\n")+"\n"), 0o644),
			makeHostKey(), systemctl(ctx, "start", "--no-block", "ssh.service"))
	}
	return errors.Join(errs...)
}

func systemctl(ctx context.Context, args ...string) error {
	_, err := tool.Run(ctx, "/", "systemctl", args...)
	return err
}

func startDaemons(ctx context.Context, s *setup.Setup) (err error) {
	if s.Controller {
		err = systemctl(ctx, "start", "--no-block", controllerUnit)
	}
	if s.Router && !s.Controller {
		return startRouter(ctx, "--join "+s.Join)
	} else if s.Router && hasJoined() {
		return errors.Join(err, startRouter(ctx, ""))
	}
	return err
}

func startRouter(ctx context.Context, options string) error {
	return errors.Join(os.WriteFile("/etc/default/vns-router", []byte("OPTIONS="+options+"\n"), 0o600), systemctl(ctx, "start", "--no-block", routerUnit))
}

func hasJoined() bool {
	enrolment, _ := os.ReadFile(stateDir + "/router/enrolment.json")
	return bytes.Contains(enrolment, []byte(`"credential"`))
}

// joinOwnController waits until the network file has a router of the machine's name.
func joinOwnController(ctx context.Context, name string) error {
	const here = "127.0.0.1"
	for ; ctx.Err() == nil; time.Sleep(2 * time.Second) {
		text, _ := os.ReadFile(stateDir + "/controller/admin.token") // it is yet to be made
		admin, err := pki.ParseToken(string(text))
		if err != nil {
			continue
		}
		admin.Controllers = []string{fmt.Sprint(here, ":", rpc.ControllerPort)}
		c := api.NewClient(admin, rpc.Dial)
		made, err := c.CreateToken(ctx, &api.CreateTokenRequest{Router: name})
		if c.Close(); err == nil {
			return startRouter(ctx, "--controller "+here+" --join "+made.Token)
		}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
