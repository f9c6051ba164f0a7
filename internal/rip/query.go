package rip

import (
	"errors"
	"net/netip"
	"time"
)

// Each query is charged some time, and a link may run up queryCredit of debt:
// it gets one table or twenty lookups a second.
const (
	queryCredit  = time.Second
	tableCharge  = time.Second
	lookupCharge = 50 * time.Millisecond
)

var errBusy = errors.New("too many requests")

// A query is a request from diagnostic software (§3.9.1): one for specific
// entries, or from a port other than Port. Queries are limited separately, so
// that they cannot delay the routers' own exchange.
type query struct {
	from netip.AddrPort
	message
}

// accept queues q for the next Poll, unless there have been too many.
func (n *neighbor) accept(now time.Time, q query) error {
	debt := max(n.busyUntil.Sub(now), 0)
	if debt >= queryCredit {
		return errBusy
	}
	charge := lookupCharge
	if q.isTableRequest() {
		charge = tableCharge
	}
	n.busyUntil = now.Add(debt + charge)
	n.queries = append(n.queries, q)
	return nil
}

// answer returns the entries that answer n's query (§3.9.1). Split horizon
// applies to the whole table, but not to specific entries.
func (t *table) answer(n *neighbor, q query) []entry {
	if q.isTableRequest() {
		return t.advertise(n, t.prefixes())
	}
	for i, e := range q.entries {
		found := unreachable
		if p, err := e.prefix(); err == nil {
			found = t.lookup(p)
		}
		q.entries[i].metric, q.entries[i].tag = found.metric(), found.tag
	}
	return q.entries
}
