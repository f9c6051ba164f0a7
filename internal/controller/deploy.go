package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/deploy"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// selfServed returns a VPN whose delegates the caller may change, until done is called.
func (c *controller) selfServed(name string) (v vpn.VPN, done func(), err error) {
	if v, err = c.current().vpn(name); err != nil {
		return v, nil, err
	}
	if v.SelfService == nil {
		return v, nil, noSelfService(v)
	}
	done, err = c.allowanceOf(v.Name).change()
	return v, done, err
}

func noSelfService(v vpn.VPN) error {
	return refusal(`the network file alone sets the delegates of vpn %q; its provider can give it "self_service: true"`, v.Name)
}

// Deploy implements [api.ControllerHandler]. It goes on if the caller hangs up.
func (c *controller) Deploy(ctx context.Context, req *api.DeployRequest) (*api.DeployResponse, error) {
	v, done, err := c.selfServed(req.Vpn)
	if err != nil {
		return nil, err
	}
	defer done()
	d, err := admit(&v, c.who().deployed[v.Name], req)
	if err != nil {
		return nil, refusal("%w", err)
	}
	defer c.offer(map[string][]byte{d.Bundle: req.Bundle})()

	r := c.newRoll(v, d)
	advance := func(nodes []vpn.Node) error {
		c.setRolling(v.Name, &signal.Deployment{VPN: v.Name, Nodes: append([]string{}, r.reached...), Delegate: d})
		c.adviseDeployments(c.routersOf(nodes))
		return nil
	}
	if d.Bundle != "" {
		err = cmp.Or(advance(v.Nodes), r.sendBundle()) // routers keep only those that they know of
	}
	if err == nil {
		err = r.run(req.AllAtOnce, advance)
	}
	if err == nil {
		err = c.keepDeployment(ctx, v, d, req.Bundle)
	}
	c.setRolling(v.Name, nil)
	c.adviseDeployments(c.routersOf(v.Nodes))
	if err != nil {
		_ = c.write(ctx, func(w *draft) error {
			w.log("deploy", "delegate %s of vpn %s, rolled back", d.Name, v.Name)
			return nil
		}) // nothing has changed
		return nil, refusal("%s\n%s", err, r.recover())
	}
	return &api.DeployResponse{Nodes: r.reached}, nil
}

func (c *controller) keepDeployment(ctx context.Context, v vpn.VPN, d vpn.Delegate, archive []byte) error {
	return c.write(ctx, func(w *draft) error {
		if now, err := c.current().vpn(v.Name); err != nil || now.ID != v.ID {
			return fmt.Errorf("the provider has changed vpn %q meanwhile", v.Name)
		}
		if w.setDeployed(v.Name, deploy.With(w.deployed[v.Name], d)); d.Bundle != "" {
			w.changes[deployedBundlePrefix+d.Bundle] = archive
		}
		w.log("deploy", "delegate %s of vpn %s", d.Name, v.Name)
		return nil
	})
}

// admit settles all that a request leaves open.
func admit(v *vpn.VPN, deployed []vpn.Delegate, req *api.DeployRequest) (d vpn.Delegate, err error) {
	d = vpn.Delegate{Name: norm.NFC.String(req.Name), Command: req.Command, Limits: vpn.DefaultLimits()}
	if err := cmp.Or(vpn.CheckName(d.Name), checkCommand(d.Command)); err != nil {
		return d, err
	}
	if len(req.Bundle) > 0 {
		if err := bundle.Check(req.Bundle); err != nil {
			return d, fmt.Errorf("the bundle: %w", err)
		}
		d.Bundle = bundle.Hash(req.Bundle)
	}

	running, _ := deploy.Merge(v, deployed)
	routing := slices.IndexFunc(running, func(other vpn.Delegate) bool { return other.Routes })
	isRouting := routing >= 0 && running[routing].Name == d.Name
	if d.Routes = v.Routing == vpn.Custom && (routing < 0 || isRouting); req.Routes != nil {
		d.Routes = *req.Routes
	}
	d.Memory, d.Processes = min(d.Memory, v.SelfService.Memory), min(d.Processes, v.SelfService.Processes)
	for _, other := range running {
		if deploy.Replaces(d, other) {
			d.Limits = other.Limits
		}
	}
	if err := setLimits(&d.Limits, req); err != nil {
		return d, err
	}
	if !d.Routes {
		if d.Slot = slotFor(d.Name, deployed); d.Slot == 0 {
			return d, fmt.Errorf("vpn %q has %d deployed delegates that don't route, which is the most; remove one", v.Name, vpn.Slots)
		}
	}
	_, excess := deploy.Merge(v, deploy.With(deployed, d)) // it comes last, so it gets the blame
	return d, excess[d.Name]
}

func checkCommand(command []string) error {
	switch text := strings.Join(command, " "); {
	case len(command) == 0 || command[0] == "":
		return errors.New("the command names no program; give one")
	case len(command) == 1 && strings.ContainsAny(text, " \t\n"):
		return errors.New("no shell splits the command into words; leave out the quotes, or run sh -c")
	case len(text) > vpn.MaxCommand:
		return fmt.Errorf("the command has over %d KiB; put it into a script", vpn.MaxCommand>>10)
	case strings.ContainsRune(text, 0):
		return errors.New("no program can be given a zero byte; remove it")
	}
	return nil
}

func setLimits(l *vpn.Limits, req *api.DeployRequest) (err error) {
	if req.Cpu != "" {
		if l.CPU, err = vpn.ParseCPU(req.Cpu); err != nil {
			return fmt.Errorf("cpu %.40q %w", req.Cpu, err)
		}
	}
	if req.Memory != "" {
		if l.Memory, err = vpn.ParseMemory(req.Memory); err != nil {
			return fmt.Errorf("memory %.40q %w", req.Memory, err)
		}
	}
	if l.Processes = cmp.Or(int(req.Processes), l.Processes); l.Processes < vpn.LeastProcesses {
		return fmt.Errorf("%d processes are too few; the least is %d", l.Processes, vpn.LeastProcesses)
	}
	if req.Realtime != nil {
		l.Realtime = *req.Realtime
	}
	return nil
}

// slotFor picks among those that no file uses, or returns 0.
func slotFor(name string, deployed []vpn.Delegate) int {
	taken := make(map[int]bool)
	for _, d := range deployed {
		if taken[d.Slot] = true; d.Name == name && d.Slot != 0 {
			return d.Slot
		}
	}
	for slot := vpn.Slots + 1; slot <= 2*vpn.Slots; slot++ {
		if !taken[slot] {
			return slot
		}
	}
	return 0
}

// RemoveDelegate implements [api.ControllerHandler].
func (c *controller) RemoveDelegate(ctx context.Context, req *api.RemoveDelegateRequest) (*api.RemoveDelegateResponse, error) {
	v, done, err := c.selfServed(req.Vpn)
	if err != nil {
		return nil, err
	}
	defer done()
	deployed := c.who().deployed[v.Name]
	d, err := findDelegate(v, slices.Concat(deployed, v.Delegates), req.Name)
	if err != nil {
		return nil, err
	}
	left := slices.DeleteFunc(slices.Clone(deployed), func(other vpn.Delegate) bool { return other.Name == d.Name })
	if len(left) == len(deployed) {
		return nil, refusal("delegate %q comes from the network file; only the provider can remove it", d.Name)
	}
	err = c.write(ctx, func(w *draft) error {
		w.setDeployed(v.Name, left)
		w.log("delegate remove", "%s of vpn %s", d.Name, v.Name)
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.adviseDeployments(c.routersOf(v.Nodes))
	removed := new(api.RemoveDelegateResponse)
	_, excess := deploy.Merge(&v, deployed)
	for _, other := range v.Delegates {
		if deploy.Replaces(d, other) && excess[d.Name] == nil {
			removed.Restored = other.Name
		}
	}
	return removed, nil
}
