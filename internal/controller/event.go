package controller

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

const (
	eventsKept = 2000
	eventsWait = 30 * time.Second

	// Two ends that say the same within this time have seen one event.
	sameEvent = 10 * time.Second
)

type event struct {
	ID     uint64            `json:"id"` // a time in microseconds, so it tells a tenant nothing of others' events
	Time   time.Time         `json:"time"`
	Kind   string            `json:"kind"`
	Name   string            `json:"name"`
	State  string            `json:"state"`
	Cause  string            `json:"cause,omitzero"`
	SeenBy string            `json:"seen_by"`
	Again  time.Time         `json:"again,omitzero"`    // when the far end saw it
	VPNs   map[string]uint16 `json:"vpns,omitempty"`    // with their IDs, since a name can pass to another customer
	InPart []string          `json:"in_part,omitempty"` // those that have there only some paths of split virtual links
}

func (d *draft) addEvent(e event) {
	if e.ID = uint64(time.Now().UnixMicro()); len(d.events) > 0 {
		e.ID = max(e.ID, d.events[len(d.events)-1].ID+1)
	}
	d.events = append(slices.Clip(d.events), e)
	if d.put(numbered(eventPrefix, e.ID), e); len(d.events) > eventsKept {
		old := d.expendable()
		d.changes[numbered(eventPrefix, d.events[old].ID)] = nil
		d.events = slices.Delete(d.events, old, old+1)
	}
}

// expendable picks the oldest event, but lets no tenant's drills push out all others.
func (d *draft) expendable() int {
	var drills []int
	for i, e := range d.events {
		if e.Kind == "drill" {
			drills = append(drills, i)
		}
	}
	if len(drills) > eventsKept/4 {
		return drills[0]
	}
	return 0
}

// Tell implements [api.WitnessHandler].
func (c *controller) Tell(ctx context.Context, req *api.TellRequest) (*api.TellResponse, error) {
	router, rev := callerOf(ctx).name, c.current()
	return &api.TellResponse{}, c.write(ctx, func(d *draft) error {
		for _, s := range req.Sightings {
			i := slices.IndexFunc(rev.network.Links, func(l vpn.Link) bool {
				return l.Name == s.Link && (l.Ends[0].Router == router || l.Ends[1].Router == router)
			})
			if i < 0 {
				continue // it has been removed, which is why it went down
			}
			e := event{Time: time.UnixMicro(s.UnixMicro).UTC(), Kind: "link", Name: s.Link, State: s.State, Cause: s.Cause, SeenBy: router}
			if ends := rev.network.Links[i].Ends; s.State == api.Silent || s.State == api.Back {
				if e.Kind, e.Name = "router", ends[0].Router; e.Name == router {
					e.Name = ends[1].Router
				}
			} else {
				e.VPNs, e.InPart = crossing(rev.network, s.Link)
			}
			if !d.knows(e) {
				d.addEvent(e)
			}
		}
		return nil
	})
}

// knows reports whether e has been told before, by its router or by another.
func (d *draft) knows(e event) bool {
	match := -1
	for i, have := range d.events {
		switch gap := have.Time.Sub(e.Time).Abs(); {
		case have.Kind != e.Kind || have.Name != e.Name || have.State != e.State:
		case gap == 0 || have.Again.Equal(e.Time), e.Kind == "router" && gap < sameEvent:
			return true
		case have.SeenBy != e.SeenBy && have.Again.IsZero() && gap < sameEvent && (match < 0 || gap < d.events[match].Time.Sub(e.Time).Abs()):
			match = i
		}
	}
	if match >= 0 {
		d.events = slices.Clone(d.events)
		d.events[match].Again = e.Time
		d.put(numbered(eventPrefix, d.events[match].ID), d.events[match])
	}
	return match >= 0
}

// crossing returns the VPNs with a path over link, and those among them whose every such
// virtual link is split, and would keep other paths.
func crossing(n *vpn.Network, link string) (vpns map[string]uint16, inPart []string) {
	vpns, down := make(map[string]uint16), spf.Failures{Links: map[string]bool{link: true}}
	for _, v := range n.VPNs {
		crosses, partly := false, true
		for _, l := range v.Links {
			if len(down.Working(&l)) < len(l.Paths()) {
				crosses, partly = true, partly && down.Of(v.ID, &l) == spf.Partial
			}
		}
		if crosses {
			vpns[v.Name] = v.ID
		}
		if crosses && partly {
			inPart = append(inPart, v.Name)
		}
	}
	return vpns, inPart
}

// events returns those for which view has an answer.
func (c *controller) events(ctx context.Context, req *api.EventsRequest, view func(event) *api.Event) (*api.EventsResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, eventsWait)
	defer cancel()
	for found := new(api.EventsResponse); ; {
		roster := c.who()
		if _, ok := roster.bySecret[callerOf(ctx).secret]; !ok {
			return found, nil // its next call is refused
		}
		for _, e := range roster.events {
			if e.ID > uint64(req.After) {
				if shown := view(e); shown != nil {
					found.Events = append(found.Events, shown)
				}
			}
		}
		if req.Limit > 0 {
			found.Events = found.Events[max(0, len(found.Events)-int(req.Limit)):]
		}
		if found.Events != nil || !req.Wait {
			slices.SortStableFunc(found.Events, func(a, b *api.Event) int { return cmp.Compare(a.Time, b.Time) })
			return found, nil
		}
		select {
		case <-ctx.Done():
			return found, nil
		case <-roster.replaced:
		}
	}
}

func (e event) describe() *api.Event {
	shown := &api.Event{
		Id: float64(e.ID), Time: e.Time.Format(strings.Replace(time.RFC3339, "05", "05.000", 1)),
		Kind: e.Kind, Name: e.Name, State: e.State, Cause: e.Cause, SeenBy: e.SeenBy, InPart: e.InPart,
	}
	for name := range e.VPNs {
		shown.Vpns = append(shown.Vpns, name)
	}
	slices.Sort(shown.Vpns)
	return shown
}
