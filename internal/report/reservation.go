package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// Reservations prints a VPN's, why any wait, and what its nodes have dropped.
func Reservations(w io.Writer, list *api.ReservationsResponse) error {
	var rows, counts [][]string
	var notes []string
	for _, r := range list.Reservations {
		until := orDash(r.Until)
		if r.ByHost {
			until = "(host)"
		}
		rows = append(rows, []string{r.Id, r.State, r.From, r.To, rate(r.Rate), delay(r.DelayMs), until, orDash(strings.Join(r.Hops, ",")), r.Match})
		if r.Problem != "" {
			notes = append(notes, r.Id+": "+r.Problem)
		}
	}
	for _, n := range list.Nodes {
		if n.Malformed+n.Excess > 0 {
			counts = append(counts, []string{n.Node, whole(n.Received), whole(n.Malformed), whole(n.Excess)})
		}
	}
	if len(list.Offline) > 0 {
		notes = append(notes, "No answer from these nodes: "+strings.Join(list.Offline, ", "))
	} else if len(rows) == 0 {
		notes = append(notes, "There are no reservations.")
	}
	var p page
	p.table("ID|STATE|FROM|TO|RATE|DELAY|UNTIL|HOPS|MATCH", rows)
	p.lines(notes...)
	p.table("NODE|RSVP MESSAGES|MALFORMED|EXCESS", counts)
	return p.print(w)
}

func delay(milliseconds float64) string {
	if milliseconds == 0 {
		return "-"
	}
	return fmt.Sprint(milliseconds, "ms")
}
