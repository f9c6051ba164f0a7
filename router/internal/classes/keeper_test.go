package classes

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const file = `
version: 1
routers: {west: {}, core: {}, south: {}, east: {}}
links:
  - {between: [west, core], bandwidth: 99Mbit}
  - {between: [core, east], bandwidth: 99Mbit}
  - {between: [west, south], bandwidth: 99Mbit}
  - {between: [south, east], bandwidth: 99Mbit}
vpns:
  bank:
    id: 1
    signaling: rsvp
    links: [{between: [west, east], bandwidth: 4Mbit, via: [core]}]
    sites: {hq: {at: west, addresses: [10.1.1.1/24]}, branch: {at: east, addresses: [10.2.1.1/24]}}
`

type network struct {
	t       *testing.T
	running *vpn.Network
	routers map[string]*router
	cut     bool
}

// A router notes what its keeper would give the kernel.
type router struct {
	*network
	name, dir string

	mu     sync.Mutex
	keeper *Keeper // nil while it is away
	layout *layout.Layout
	kernel string
}

func newNetwork(t *testing.T, dirs map[string]string) *network {
	n := &network{t: t, routers: make(map[string]*router)}
	for _, name := range []string{"west", "core", "south", "east"} {
		if n.routers[name] = (&router{network: n, name: name, dir: dirs[name]}); dirs[name] == "" {
			n.routers[name].dir = t.TempDir()
		}
		t.Cleanup(n.routers[name].stop)
	}
	n.apply()
	return n
}

func (n *network) apply(edits ...string) {
	var err error
	if n.running, err = vpn.Compile("f", []byte(strings.NewReplacer(edits...).Replace(file)), vpn.Options{Previous: n.running}); err != nil {
		n.t.Fatal(err)
	}
	for _, r := range n.routers {
		r.start()
	}
}

func (r *router) current() *Keeper {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.keeper
}

func (r *router) start() {
	k, p := r.current(), r.running.Plans()[r.name]
	if k == nil {
		var err error
		if k, err = Open(r.dir, r); err != nil {
			r.t.Fatal(err)
		}
	}
	l := layout.Of(p)
	r.mu.Lock()
	r.keeper, r.layout = k, l
	r.mu.Unlock()
	_ = k.Apply(p, l, func() error { _, err := r.Adjust(p, l, 1); return err })
}

func (r *router) stop() {
	if k := r.current(); k != nil {
		k.Close()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.keeper = nil
}

func (r *router) Adjust(p *vpn.Plan, _ *layout.Layout, _ uint16) (bool, error) {
	var all []string
	for _, v := range p.VPNs {
		for node, added := range r.current().Added(&v) {
			for _, a := range added {
				all = append(all, fmt.Sprint(node, ":", a.Path(), a.Links, a.Match))
			}
		}
	}
	slices.Sort(all)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.kernel = strings.Join(all, " ")
	return false, nil
}

func (r *router) Unkeyed(*layout.Node, string) uint64            { return 0 }
func (r *router) Gateways(*layout.Node, netip.Addr) []netip.Addr { return nil }

func (r *router) Paths(_ uint16, l *vpn.VirtualLink) []vpn.VirtualLink {
	if r.cut {
		return nil
	}
	return l.Paths()[:1]
}

func (r *router) Send(ctx context.Context, to vpn.Router, c Copy) error {
	if k := r.routers[to.Name].current(); k != nil {
		return k.Take(ctx, r.name, c)
	}
	return errors.New("no answer")
}

func (r *router) desk() class.Desk { return r.current().Desk(r.layout.Nodes[0]) }

func (r *router) reserve(name string, rate vpn.Rate) {
	desk := r.desk()
	a, err := desk.Book().Between(class.Added{
		Class: vpn.Class{Name: name, Match: new(vpn.Match), Rate: vpn.Share{Rate: rate}, Delay: time.Second, Packet: 400},
		Links: []uint16{1}, Order: &class.Order{From: "hq", To: "branch", Until: time.Unix(4e9, 0).UTC()},
	})
	if err == nil {
		_, err = desk.Put(a)
	}
	if err != nil {
		r.t.Fatal(err)
	}
}

// expect also checks that a router with no classes has no file.
func (n *network) expect(west, core, south string) {
	n.t.Helper()
	time.Sleep(time.Minute)
	synctest.Wait()
	for name, want := range map[string]string{"west": west, "core": core, "south": south, "east": ""} {
		r := n.routers[name]
		r.mu.Lock()
		if files, _ := os.ReadDir(r.dir); r.kernel != want || (len(files) > 0) != (want != "") {
			n.t.Errorf("%s has %q and files %v, want %q", name, r.kernel, files, want)
		}
		r.mu.Unlock()
	}
}

const (
	atEdge  = "west:r2-1[1] source=10.1.1.0/24,destination=10.2.1.0/24"
	beneath = "west:r2-1[1] <nil>"
)

func TestClassesReachTheRoutersBeneathWithoutTheirMatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, nil)
		west, core := n.routers["west"], n.routers["core"]
		core.stop()
		west.reserve("r2-1", 1e6)
		n.expect(atEdge, "", "")
		if err := west.desk().Awaited("r2-1"); fmt.Sprint(err) != "a router beneath its virtual link has yet to set it up" {
			t.Error(err)
		}
		if n.cut = true; west.desk().Awaited("r2-1") != nil {
			t.Error("it waits for a link that is down")
		}
		n.cut = false
		core.start()
		n.expect(atEdge, beneath, "")
		if err := west.desk().Awaited("r2-1"); err != nil {
			t.Error(err)
		}

		n.apply("via: [core]", "via: [south]")
		n.expect(atEdge, "", beneath)
		n.apply("4Mbit", "500kbit")
		n.expect(strings.Replace(atEdge, "[1]", "[]", 1), "", "")
		n.apply("bank", "clinic")
		n.expect("", "", "")
	})
}

func TestClassesOutlastRestarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, nil)
		west, core := n.routers["west"], n.routers["core"]
		west.reserve("r2-1", 1e6)
		n.expect(atEdge, beneath, "")
		west.stop()
		core.stop()
		if core.start(); core.kernel != beneath {
			t.Errorf("at first it has %q", core.kernel)
		}
		core.stop()
		if err := os.WriteFile(filepath.Join(core.dir, "1.json"), []byte("{"), 0o600); err != nil {
			t.Fatal(err)
		}
		core.start()
		west.start()
		n.expect(atEdge, beneath, "")

		core.stop()
		west.desk().Remove("r2-1")
		time.Sleep(time.Second)
		west.stop()
		core.start()
		west.start()
		n.expect("", "", "")
	})
}

func TestCopiesGoOnceTheirSenderHasForgottenThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, nil)
		west := n.routers["west"]
		west.reserve("r2-1", 1e6)
		time.Sleep(2 * copyLife)
		n.expect(atEdge, beneath, "")
		west.stop()
		west.dir = t.TempDir()
		west.start()
		time.Sleep(copyLife)
		n.expect("", "", "")
	})
}

func TestOnlyANodesOwnRouterSpeaksForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t, nil)
		forged := class.Set{"west": {{Class: vpn.Class{Name: "x", Rate: vpn.Share{Rate: 1e6}}, Links: []uint16{1}}}}
		for to, from := range map[string]string{"core": "east", "west": "core", "south": "west"} {
			if n.routers[to].current().Take(t.Context(), from, Copy{"bank", 1, forged}) == nil {
				t.Errorf("%s takes it from %s", to, from)
			}
		}
		n.expect("", "", "")
	})
}

func TestFormat1OpensWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		if err := os.CopyFS(dir, os.DirFS("testdata/format-1")); err != nil {
			t.Fatal(err)
		}
		n := newNetwork(t, map[string]string{"west": dir + "/west", "core": dir + "/core"})
		n.expect(atEdge, beneath, "")
		for _, name := range []string{"/west/1.json", "/core/1.json"} {
			was, _ := os.ReadFile("testdata/format-1" + name)
			if now, err := os.ReadFile(dir + name); err != nil || string(now) != string(was) {
				t.Errorf("%s is written back as %s: %v", name, now, err)
			}
		}
	})
}
