package controller

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/deploy"
	"github.com/vns-router/vns/vpn"
)

const selfServed = acme + "    routing: custom\n    self_service: {cpu: 10%, memory: 100MiB}\n    delegates: {bird: {command: good, cpu: 20%}}\n"

// delegates are those that a router holds for acme, whose nodes have their routers' names.
func (r *router) delegates() []vpn.Delegate {
	held := r.held()
	var deployed []vpn.Delegate
	if held.Deployments != nil {
		for _, d := range held.Deployments.All {
			if d.Nodes == nil || strings.Contains(fmt.Sprint(d.Nodes), r.name) {
				deployed = deploy.With(deployed, d.Delegate)
			}
		}
	}
	all, _ := deploy.Merge(&held.Plan.VPNs[0], deployed)
	return all
}

// Delegates has the command "crash" do so, and "later" on east once west has it too.
func (r *router) Delegates(context.Context, *api.DelegatesRequest) (*api.DelegatesResponse, error) {
	list := new(api.DelegatesResponse)
	for _, d := range r.delegates() {
		r.network.step(r.name + " runs " + d.Command[0])
		one := &api.Delegate{Vpn: "acme", Name: d.Name, Node: r.name, State: api.Running, Command: d.Command, Bundle: d.Bundle}
		if list.Delegates = append(list.Delegates, one); d.Command[0] == "crash" ||
			d.Command[0] == "later" && r.name == "east" && r.network.routers["west"].delegates()[0].Command[0] == "later" {
			one.State, one.Notes = api.Waiting, []string{"it has ended"}
		}
	}
	return list, nil
}

func (r *router) FetchBundle(context.Context, *api.BundleRequest) (*api.BundleResponse, error) {
	if len(r.delegates()) > 1 {
		return nil, errors.New("it has started what it has yet to fetch")
	}
	return new(api.BundleResponse), nil
}

// isDeaf says that a delegate has cut the sites apart.
func (r *router) isDeaf() bool {
	return strings.Contains(fmt.Sprint(r.delegates()), "deaf")
}

func (n *network) expectDelegates(want string) {
	n.Helper()
	for _, name := range []string{"west", "east"} {
		var got []string
		for _, d := range n.routers[name].delegates() {
			got = append(got, fmt.Sprint(d.Name, d.Command, d.CPU, d.Memory))
		}
		equal(n.T, name+"'s delegates", strings.Join(got, ", "), want)
	}
}

func TestDeploymentRollsOrGoesBack(t *testing.T) {
	n := running(t, provider+selfServed)
	tenant := n.client(n.addUser("t", "tenant", "acme"))
	var steps []string
	var mu sync.Mutex
	n.onStep.Store(new(func(step string) {
		mu.Lock()
		defer mu.Unlock()
		if strings.Contains(step, " runs ") && !strings.Contains(fmt.Sprint(steps), step) {
			steps = append(steps, step)
		}
	}))
	try := func(command string) error {
		steps = nil
		_, err := tenant.Deploy(t.Context(), &api.DeployRequest{Name: "bird", Command: []string{command}})
		return err
	}
	n.must(try("better"))
	equal(t, "steps", steps, []string{"east runs better", "west runs better"})
	for command, why := range map[string]string{"crash": "on node east: it has ended", "deaf": "with it on node east, site branch can't reach site hq"} {
		expectError(t, try(command), connect.CodeFailedPrecondition, why, "The deployment is rolled back.")
		equal(t, "steps", steps, []string{"east runs " + command, "east runs better"})
		n.expectDelegates("bird[better] 20% 64MiB")
	}

	expectError(t, try("later"), connect.CodeFailedPrecondition, "on node east: it has ended")

	// A controller that dies half way forgets the deployment, and so do the routers.
	n.onStep.Store(new(func(step string) {
		if step == "west runs fatal" {
			n.kill()
		}
	}))
	if try("fatal") == nil {
		t.Fatal("the controller lives")
	}
	n.restart()
	n.catchUp("west")
	n.catchUp("east")
	n.expectDelegates("bird[better] 20% 64MiB")
}

func TestDeploymentOutlastsAppliesButNotItsVPN(t *testing.T) {
	n := running(t, provider+selfServed)
	archive := must(bundle.PackFS(fstest.MapFS{"x": {}}))
	must(n.admin.Deploy(t.Context(), &api.DeployRequest{Vpn: "acme", Name: "probe", Command: []string{"p"}, Bundle: archive, Cpu: "10%"}))
	fetch := func() error {
		conn := n.routers["west"].conn()
		_, err := api.NewBundlesClient(conn.Client, conn.URL).Bundle(t.Context(), &api.BundleRequest{Hash: bundle.Hash(archive)})
		return err
	}
	n.restart()
	n.must(fetch())
	n.mustApply(provider+strings.Replace(selfServed, "cpu: 10%, memory: 100MiB", "memory: 32MiB", 1), 2)
	n.expectDelegates("bird[good] 20% 64MiB, probe[p] 0% 32MiB")
	n.mustApply(provider+strings.Replace(selfServed, "{cpu: 10%, memory: 100MiB}", "false", 1), 3)
	n.expectDelegates("bird[good] 20% 64MiB")
	list := must(n.admin.Delegates(t.Context(), new(api.DelegatesRequest))).Delegates
	equal(t, "the last listed", fmt.Sprint(list[2].State, list[2].Notes), `resting[the provider has taken "self_service" from vpn "acme"]`)
	must(n.admin.Rollback(t.Context(), &api.RollbackRequest{Revision: 1}))
	n.expectDelegates("bird[good] 20% 64MiB, probe[p] 10% 64MiB")

	// The provider's new routing has the name of what the tenant runs, and wins.
	n.mustApply(provider+strings.Replace(selfServed, "{bird:", "{probe:", 1), 5)
	n.expectDelegates("probe[good] 20% 64MiB")
	must(n.admin.Deploy(t.Context(), &api.DeployRequest{Vpn: "acme", Name: "other", Command: []string{"o"}}))

	n.mustApply(provider+globex, 6)
	n.mustApply(provider+selfServed, 7)
	n.catchUp("west")
	n.catchUp("east")
	n.expectDelegates("bird[good] 20% 64MiB")
	expectError(t, fetch(), connect.CodeNotFound, "no such bundle")
}

func TestDeploymentIsRefused(t *testing.T) {
	n := running(t, provider+selfServed+globex+"  initech: {routing: ospf, self_service: true}\n")
	for want, r := range map[string]*api.DeployRequest{
		`asks for 31% of the CPU, but the provider leaves vpn "acme" 30%`: {Name: "bird", Cpu: "31%"},
		`asks for 1GiB, but the provider leaves vpn "acme" 100MiB`:        {Memory: "1G"},
		`memory "64" is not a size`:                                       {Memory: "64"},
		"asks for realtime":                                               {Realtime: new(true)},
		`the name "a/b" has '/' in it`:                                    {Name: "a/b"},
		"the bundle: it is no tar archive":                                {Bundle: []byte("x")},
		`"bird" is the delegate that routes`:                              {Name: "bird", Routes: new(false)},
		`its provider can give it "self_service: true"`:                   {Vpn: "globex"},
		`vpn "initech" has "routing: ospf"`:                               {Vpn: "initech", Routes: new(true)},
	} {
		if r.Command = []string{"x"}; r.Vpn == "" {
			r.Vpn = "acme"
		}
		if r.Name == "" {
			r.Name = "other"
		}
		_, err := n.admin.Deploy(t.Context(), r)
		expectError(t, err, connect.CodeFailedPrecondition, want)
	}
	_, err := n.admin.RemoveDelegate(t.Context(), &api.RemoveDelegateRequest{Vpn: "acme", Name: "bird"})
	expectError(t, err, connect.CodeFailedPrecondition, "only the provider can remove it")
	_, err = n.client(n.addUser("t", "tenant", "globex")).Exec(t.Context(), nil, []string{"x"}, strings.NewReader(""), nil, nil)
	expectError(t, err, connect.CodeFailedPrecondition, "self_service")
	n.expectDelegates("bird[good] 20% 64MiB")
}

func TestRevisionKeepsItsBundles(t *testing.T) {
	n := running(t, provider+acme)
	req := request(provider + acme + "    delegates: {probe: {command: ./x, bundle: ./here}}\n")
	expectError(t, n.apply(req), connect.CodeInvalidArgument, `net.yaml:15:47: bundle "./here": it was not sent`)
	archive := must(bundle.PackFS(fstest.MapFS{"x": {}}))
	req.Bundles = map[string][]byte{"./here": archive}
	fetch := func() {
		conn := n.routers["west"].conn()
		got, err := api.NewBundlesClient(conn.Client, conn.URL).Bundle(t.Context(), &api.BundleRequest{Hash: bundle.Hash(archive)})
		if string(got.GetArchive()) != string(archive) {
			t.Errorf("fetching gives %v", err)
		}
	}
	n.onStep.Store(new(func(step string) {
		if step == "before west stages" {
			fetch()
		}
	}))
	n.must(n.apply(req))
	n.onStep.Store(nil)
	n.mustApply(provider+acme, 3)
	n.restart()
	fetch()
}
