package report

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// Status prints the routers, links and VPNs, and then what is amiss.
func Status(w io.Writer, s *api.StatusResponse) error {
	var p page
	if s.Revision == 0 {
		p.lines("The network is empty. Give it a file with `vns apply FILE`.")
	} else {
		p.lines(fmt.Sprintf("Revision %d: %s.", s.Revision, health(s)))
	}
	p.trial(s.Revision, s.ConfirmBy)
	var routers, links, vpns, repairs [][]string
	for _, r := range s.Routers {
		routers = append(routers, []string{r.Name, r.State, r.Address})
		for _, repair := range r.Repairs {
			repairs = append(repairs, []string{repair.Time, r.Name, repair.What})
		}
	}
	for _, l := range s.Links {
		links = append(links, []string{l.Name, l.State, rate(l.Bandwidth), rate(l.Reserved)})
	}
	for _, v := range s.Vpns {
		vpns = append(vpns, []string{v.Name, v.State, fmt.Sprint(v.Id), v.Encryption, v.Routing, fmt.Sprint(len(v.Nodes)), fmt.Sprint(len(v.Sites))})
	}
	p.table("ROUTER|STATE|ADDRESS", routers)
	p.table("LINK|STATE|BANDWIDTH|RESERVED", links)
	p.table("VPN|STATE|ID|ENCRYPTION|ROUTING|NODES|SITES", vpns)
	p.table("REPAIRED|ROUTER|WHAT WAS MISSING OR CHANGED", repairs)
	p.lines(s.Notes()...)
	return p.print(w)
}

const healthy, needsAttention = "healthy", "needs attention"

func health(s *api.StatusResponse) string {
	switch {
	case !s.Healthy:
		return needsAttention
	case !s.Converged:
		return api.Converging
	}
	return healthy
}

// Routes prints a node's tables.
func Routes(w io.Writer, table *api.RoutesResponse) error {
	var rows [][]string
	for _, r := range table.Routes {
		cost := "-"
		if r.Cost > 0 {
			cost = fmt.Sprint(r.Cost)
		}
		rows = append(rows, []string{r.Table, r.Prefix, orDash(r.Origin), cost, orDash(r.Via), orDash(r.Gateway), orDash(r.Device), orDash(r.Alternate)})
	}
	var p page
	p.table("TABLE|PREFIX|ORIGIN|COST|VIA|GATEWAY|DEVICE|ALTERNATE", rows)
	return p.print(w)
}

// Trace prints each hop, and how the trace ended.
func Trace(w io.Writer, trace *api.TraceResponse) error {
	var rows [][]string
	for i, h := range trace.Hops {
		ways := []string{orDash(strings.Join(h.Crossed, ", "))}
		for _, other := range h.OrCrossed {
			ways = append(ways, orDash(strings.Join(other.Routers, ", ")))
		}
		rows = append(rows, []string{fmt.Sprint(i), cmp.Or(h.Node, "*"), orDash(h.Router), orDash(h.Address), strings.Join(ways, " or "), roundTrips(h.RttMs)})
	}
	var p page
	p.table("HOP|NODE|ROUTER|ADDRESS|CROSSED|ROUND TRIPS", rows)
	switch {
	case !trace.Reached:
		p.lines("Not reached: " + trace.Problem)
	case len(trace.TunnelRttMs) > 0:
		p.lines("Through the tunnel: " + roundTrips(trace.TunnelRttMs))
	case len(trace.Hops) == 1:
		p.lines("Both sites are on this node.")
	}
	return p.print(w)
}

func roundTrips(milliseconds []float64) string {
	var all []string
	for _, ms := range milliseconds {
		all = append(all, roundTrip(ms))
	}
	return orDash(strings.Join(all, " "))
}

// Stats prints each share's and class's use beside its guarantee.
func Stats(w io.Writer, stats *api.StatsResponse) error {
	var rows, classes [][]string
	for _, u := range stats.Usage {
		between := strings.Join(u.Between, ">")
		if u.Backup {
			between += "(backup)"
		} else if u.Path > 0 {
			between += fmt.Sprintf("(path%d)", u.Path)
		}
		rows = append(rows, []string{
			orDash(u.Link), orDash(u.From), cmp.Or(u.Vpn, "("+u.Kind+")"), orDash(between),
			rate(u.Guaranteed), limit(u.Limit), rate(u.Rate), percent(u.Rate, u.Guaranteed), scaled(u.Bytes, "B"), whole(u.Drops),
		})
		for _, c := range u.Classes {
			classes = append(classes, []string{
				orDash(u.Link), orDash(u.From), u.Vpn, between, c.Name, rate(c.Guaranteed), limit(c.Limit), rate(c.Rate), rate(c.Borrowed), whole(c.Drops), whole(c.Queued),
			})
		}
	}
	var p page
	p.table("LINK|FROM|VPN|VIRTUAL LINK|GUARANTEED|LIMIT|RATE|USE|SENT|DROPS", rows)
	p.table("LINK|FROM|VPN|VIRTUAL LINK|CLASS|GUARANTEED|LIMIT|USED|BORROWED|DROPPED|QUEUED", classes)
	if len(stats.Offline) > 0 {
		p.lines("No figures from these offline routers: " + strings.Join(stats.Offline, ", "))
	} else if len(rows) == 0 {
		p.lines("There are no shares to measure.")
	}
	return p.print(w)
}
