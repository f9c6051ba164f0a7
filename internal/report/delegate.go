package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// Delegates prints each on each node, and then what is amiss.
func Delegates(w io.Writer, list *api.DelegatesResponse) error {
	var rows [][]string
	var notes []string
	for _, d := range list.Delegates {
		routes, from := "-", "file"
		if d.Routes {
			routes = fmt.Sprint(d.CopiedRoutes)
		}
		if d.Deployed {
			from = "deployed"
		}
		row := []string{d.Vpn, d.Name, orDash(d.Node), d.State, "-", "-", "-", "-", "-", "-"}
		if d.State != api.Unknown && d.State != api.Resting {
			row = append(row[:4], from, routes, fmt.Sprintf("%.1f/%.0fMiB", d.Memory/(1<<20), d.MemoryLimit/(1<<20)), fmt.Sprintf("%.1fs", d.CpuSeconds), fmt.Sprint(d.Crashes), orDash(d.Since))
		}
		rows = append(rows, row)
		for _, note := range d.Notes {
			notes = append(notes, fmt.Sprintf("%s: %s", strings.TrimSpace(d.Vpn+" "+d.Name+" "+d.Node), note))
		}
	}
	var p page
	p.table("VPN|DELEGATE|NODE|STATE|FROM|ROUTES|MEMORY|CPU|CRASHES|SINCE", rows)
	if p.lines(notes...); len(rows) == 0 {
		p.lines("There are no delegates.")
	}
	return p.print(w)
}

// OnNodes prints what was done, and where.
func OnNodes(w io.Writer, done string, nodes []string) error {
	_, err := fmt.Fprintf(w, "%s on %s: %s.\n", done, count(len(nodes), "node"), strings.Join(nodes, ", "))
	return err
}

// DelegateRemoved prints what runs instead.
func DelegateRemoved(w io.Writer, removed *api.RemoveDelegateResponse) error {
	text := "Removed."
	if removed.Restored != "" {
		text += " The network file's delegate " + removed.Restored + " runs again."
	}
	_, err := fmt.Fprintln(w, text)
	return err
}
