// Package controller is the daemon that owns the network file. It compiles
// plans, sets them up on the routers, and answers users. It is never in the
// packet path, and never sees a traffic key.
package controller

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/graph"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/store"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// The store's keys. Values are JSON, unless noted.
const (
	authorityKey   = "authority" // PEM
	adminKey       = "admin"     // the built-in admin's secret, raw
	countersKey    = "counters"
	drillsKey      = "drills"
	userPrefix     = "user/"
	memberPrefix   = "member/"
	deployedPrefix = "deployed/" // and a VPN
	remotePrefix   = "remote/"   // and VPN/NAME

	// Each is followed by the hash of a tar archive, which is the value.
	bundlePrefix         = "bundle/" // of revisions, for good
	deployedBundlePrefix = "deployed-bundle/"

	// Each is followed by a number.
	headPrefix    = "head/"
	sourcePrefix  = "source/" // as it was written
	networkPrefix = "network/"
	auditPrefix   = "audit/"
	eventPrefix   = "event/"
)

func numbered[N uint32 | uint64](prefix string, n N) string {
	return fmt.Sprintf("%s%012d", prefix, n)
}

// A controller lasts for one term as the leader.
type controller struct {
	Config
	term      context.Context
	store     store.Store
	local     string
	authority *pki.Authority
	routers   *routers
	figures   figures
	front     *front
	logins    *throttle // by user
	failures  *throttle // of logins, by address

	offered sync.Map // its keys are maps of bundles by hash

	surveys             batch[*api.StatusResponse]
	placer, draftPlacer graph.Placer // of the running network, and of the last file that was checked
	progress            progress

	changing sync.Mutex // held for the whole of a change of revision
	writing  sync.Mutex // held for each write to the store; taken after changing

	mu      sync.Mutex
	running *revision
	roster  *roster
	busy    bool                         // routers are being staged or committed
	trial   *time.Timer                  // ends the running revision's
	tenants map[string]*allowance        // by VPN
	rolling map[string]signal.Deployment // by VPN
	adding  map[string]remoteUser        // by VPN: one that is being tried, and is not stored yet
	advised uint64                       // the last version of any deployments or remote users
}

func (c *controller) load(dial rpc.DialFunc) (err error) {
	if c.authority, err = c.loadAuthority(); err != nil {
		return err
	}
	own, err := c.authority.Issue(pki.TheController)
	if err != nil {
		return err
	}
	c.routers, c.tenants = &routers{dial: dial, conns: make(map[vpn.Router]*rpc.Conn)}, make(map[string]*allowance)
	c.rolling, c.adding = make(map[string]signal.Deployment), make(map[string]remoteUser)
	if c.routers.self, err = pki.ParseCredential(own); err != nil {
		return err
	}
	if c.roster, err = c.loadRoster(); err != nil {
		return err
	}
	c.routers.self.Revoke(c.roster.revoked)
	if c.running, err = c.loadRunning(); err != nil {
		return err
	}
	if err := writeLocalFiles(c.term, c.store, c.Dir, c.local); err != nil {
		return err
	}
	c.logins, c.failures = newThrottle(loginBurst, loginInterval, maxUsers), newThrottle(failureBurst, failureInterval, failureSources)
	go c.expireLogins()
	c.tryRetiring()
	c.startTrial(c.running)
	return nil
}

func (c *controller) current() *revision {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running
}

// get reads a value that must be there.
func (c *controller) get(ctx context.Context, key string, into any) error {
	data, err := c.store.Get(ctx, key)
	if err != nil {
		return err
	}
	return decode(key, data, into)
}

func decode(key string, data []byte, into any) error {
	if err := json.Unmarshal(data, into); err != nil {
		return damaged(key, err)
	}
	return nil
}

func damaged(key string, cause error) error {
	return fmt.Errorf("the store's %s is damaged (%w); restore a backup with `vns restore`", key, cause)
}

// list calls f with each value under a prefix, and the rest of its key.
func list[T any](ctx context.Context, s store.Store, prefix string, f func(name string, value T)) error {
	return s.List(ctx, prefix, func(key string, data []byte) error {
		var value T
		if err := decode(key, data, &value); err != nil {
			return err
		}
		f(key[len(prefix):], value)
		return nil
	})
}

// refusal is an error of the caller's making.
func refusal(format string, args ...any) error {
	return connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf(format, args...))
}

// stamp writes a time for the API. The zero time is empty.
func stamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}
