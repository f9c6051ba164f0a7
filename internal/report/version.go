package report

import (
	"cmp"
	"io"

	"github.com/vns-router/vns/internal/api"
)

// Versions prints the program's alone, unless a controller has answered.
func Versions(w io.Writer, all *api.VersionsResponse) error {
	var p page
	if all.Controller == "" {
		p.lines(all.Client)
		return p.print(w)
	}
	var rows [][]string
	for _, m := range all.Routers {
		slot := orDash(m.Slot)
		if m.OnTrial {
			slot += " (on trial)"
		}
		rows = append(rows, []string{m.Name, cmp.Or(m.Version, "("+m.Problem+")"), slot})
	}
	p.lines("This program:   "+all.Client, "The controller: "+all.Controller)
	p.table("ROUTER|VERSION|SLOT", rows)
	return p.print(w)
}
