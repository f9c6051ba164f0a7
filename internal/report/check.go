package report

import (
	"fmt"
	"io"

	"github.com/vns-router/vns/internal/machine"
)

// Checks prints those that fail, with their cures.
func Checks(w io.Writer, all []machine.Check, asJSON bool) error {
	if asJSON {
		return printJSON(w, map[string]any{"checks": all})
	}
	var rows [][]string
	for _, c := range all {
		if !c.OK {
			rows = append(rows, []string{c.For, c.What, c.Cure})
		}
	}
	var p page
	p.table("FOR|THIS MACHINE LACKS|SO", rows)
	p.lines(fmt.Sprintf("%d of %s pass.", len(all)-len(rows), count(len(all), "check")))
	return p.print(w)
}
