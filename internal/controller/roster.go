package controller

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/store"
	"github.com/vns-router/vns/vpn"
)

// A roster is who may call, and what else changes apart from revisions. It is never modified, only replaced.
type roster struct {
	counters
	users    map[string]user
	members  map[string]member // routers
	drills   drills
	deployed map[string][]vpn.Delegate // by VPN
	remote   map[string][]remoteUser   // by VPN, in order of name
	events   []event                   // in the order of their IDs

	// Made from those.
	bySecret   map[string]caller // by hash
	byCode     map[string]caller // by hash; a code is good for Login alone
	nextExpiry time.Time         // of a login
	revoked    pki.Revocations
	replaced   chan struct{}
}

type counters struct {
	Revision uint32 `json:"revision"`
	Audit    uint64 `json:"audit"`
}

func (c *controller) loadRoster() (*roster, error) {
	r := &roster{users: make(map[string]user), members: make(map[string]member), deployed: make(map[string][]vpn.Delegate), remote: make(map[string][]remoteUser)}
	err := errors.Join(
		c.get(c.term, countersKey, &r.counters),
		list(c.term, c.store, userPrefix, func(name string, u user) { r.users[name] = u }),
		list(c.term, c.store, memberPrefix, func(name string, m member) { r.members[name] = m }),
		list(c.term, c.store, drillsKey, func(_ string, d drills) { r.drills = d }),
		list(c.term, c.store, deployedPrefix, func(name string, all []vpn.Delegate) { r.deployed[name] = all }),
		list(c.term, c.store, remotePrefix, func(_ string, u remoteUser) { r.remote[u.VPN] = append(r.remote[u.VPN], u) }),
		list(c.term, c.store, eventPrefix, func(_ string, e event) { r.events = append(r.events, e) }),
	)
	r.index()
	return r, err
}

func (r *roster) index() {
	r.bySecret, r.revoked, r.replaced = make(map[string]caller), make(pki.Revocations), make(chan struct{})
	r.byCode, r.nextExpiry = make(map[string]caller), time.Time{}
	for name, u := range r.users {
		holder := func(p pass) caller {
			return caller{role: u.Role, name: name, vpn: u.VPN, secret: p.Secret, until: p.Expires}
		}
		r.bySecret[u.Secret] = holder(pass{Secret: u.Secret})
		for _, p := range u.Codes {
			r.byCode[p.Secret] = holder(p)
		}
		for _, p := range u.Logins {
			if passed(p.Expires) {
				continue
			}
			if r.bySecret[p.Secret] = holder(p); r.nextExpiry.IsZero() || p.Expires.Before(r.nextExpiry) {
				r.nextExpiry = p.Expires
			}
		}
	}
	for name, m := range r.members {
		if m.Token != nil {
			r.bySecret[m.Token.Secret] = caller{role: joiner, name: name, secret: m.Token.Secret}
		}
		if m.Revoked != 0 {
			r.revoked[name] = m.Revoked
		}
	}
}

func (c *controller) who() *roster {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.roster
}

// A draft is one write to the store, and the roster that it leads to.
type draft struct {
	roster
	by      caller
	changes map[string][]byte
	entries []*api.AuditEntry
}

// write stores all that edit does, with its audit entries, or none of it.
func (c *controller) write(ctx context.Context, edit func(*draft) error) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	old := c.who()
	d := &draft{
		roster: roster{counters: old.counters, users: make(map[string]user), members: make(map[string]member), drills: old.drills, deployed: old.deployed, remote: old.remote, events: old.events},
		by:     callerOf(ctx), changes: make(map[string][]byte),
	}
	maps.Copy(d.users, old.users)
	maps.Copy(d.members, old.members)
	if err := edit(d); err != nil || len(d.changes) == 0 {
		return err
	}
	d.put(countersKey, d.counters)
	// Not the caller's context: if it hung up now, the outcome would be unknown.
	switch err := c.store.Write(c.term, d.changes); {
	case errors.Is(err, store.ErrUncertain):
		return connect.NewError(connect.CodeUnavailable, storeFailure(ctx, fmt.Errorf("%w; see `vns audit`", err)))
	case err != nil:
		return connect.NewError(connect.CodeUnavailable, fmt.Errorf("%w\nnothing was changed", storeFailure(ctx, err)))
	}
	c.install(d.roster)
	for _, e := range d.entries {
		slog.Info(e.Action, "what", e.What, "who", e.Who)
	}
	return nil
}

// install replaces the roster. The caller holds c.writing.
func (c *controller) install(next roster) {
	old := c.who()
	next.index()
	c.mu.Lock()
	c.roster = &next
	c.mu.Unlock()
	close(old.replaced)
	if c.routers != nil {
		c.routers.self.Revoke(next.revoked)
	}
}

func (d *draft) put(key string, value any) { d.changes[key] = marshal(value) }

func marshal(value any) []byte {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err) // it is plain data
	}
	return data
}

// log adds to the audit log.
func (d *draft) log(action, format string, args ...any) {
	e := &api.AuditEntry{Time: stamp(time.Now()), Who: d.by.String(), From: d.by.from, Action: action, What: fmt.Sprintf(format, args...)}
	d.Audit++
	d.put(numbered(auditPrefix, d.Audit), e)
	d.entries = append(d.entries, e)
}

// note adds to the audit log what a store that is full must not stand in the way of.
func (c *controller) note(ctx context.Context, action, format string, args ...any) {
	if err := c.write(ctx, func(d *draft) error { d.log(action, format, args...); return nil }); err != nil {
		slog.Warn("the audit log lacks an entry", "action", action, "who", callerOf(ctx), "err", err)
	}
}

// Audit implements [api.ControllerHandler].
func (c *controller) Audit(ctx context.Context, req *api.AuditRequest) (*api.AuditResponse, error) {
	log := new(api.AuditResponse)
	err := list(ctx, c.store, auditPrefix, func(_ string, e *api.AuditEntry) {
		if log.Entries = append(log.Entries, e); req.Limit > 0 && len(log.Entries) > int(req.Limit) {
			log.Entries = log.Entries[1:]
		}
	})
	return log, err
}

// retire ends the access of routers, tenants and remote users whose place in the network has
// gone for good. Otherwise it would pass to whoever is next given that name.
func (c *controller) retire() error {
	rev := c.current()
	if rev.onTrial() {
		return nil
	}
	vpns := make(map[string]bool)
	for _, v := range rev.network.VPNs {
		vpns[v.Name] = true
	}
	return c.write(c.term, func(d *draft) error {
		d.endStaleDrills(rev)
		for name, m := range d.members {
			if rev.plans[name] == nil && (m.joined() || m.Token != nil) {
				d.setMember(name, member{Enrolment: m.Enrolment, Revoked: m.Enrolment})
				d.log("revoke", "router %s, which has left the network", name)
			}
		}
		for name := range d.deployed {
			if !vpns[name] {
				d.setDeployed(name, nil)
			}
		}
		for name, all := range d.remote {
			if !vpns[name] {
				d.removeRemote(name, func(remoteUser) bool { return true })
				d.log("peer remove", "all %d of vpn %s, which has been removed", len(all), name)
			}
		}
		for name, u := range d.users {
			if u.Role == tenant && !vpns[u.VPN] {
				d.removeUser(name)
				d.log("user remove", "%s, whose vpn %s has been removed", name, u.VPN)
			}
		}
		return nil
	})
}

// tryRetiring is for when the change itself stands. The next one tries again.
func (c *controller) tryRetiring() {
	if err := c.retire(); err != nil {
		slog.Warn("what was removed keeps its access for now", "err", err)
	}
}
