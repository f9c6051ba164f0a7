package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// Events prints them oldest first.
func Events(w io.Writer, events *api.EventsResponse) error {
	var rows [][]string
	for _, e := range events.Events {
		rows = append(rows, eventRow(e))
	}
	return list(w, "TIME|WHAT|STATE|SEEN BY|CAUSE|VPNS", rows, "Nothing has failed.")
}

// Event prints one, on one line.
func Event(w io.Writer, e *api.Event, asJSON bool) error {
	if !asJSON {
		_, err := fmt.Fprintln(w, strings.Join(eventRow(e), "  "))
		return err
	}
	data, err := api.JSON.Marshal(e)
	if err != nil {
		return err
	}
	return json.NewEncoder(w).Encode(json.RawMessage(data))
}

func eventRow(e *api.Event) []string {
	const mostNamed = 8
	named := slices.Clone(e.Vpns[:min(len(e.Vpns), mostNamed)])
	for i, name := range named {
		if slices.Contains(e.InPart, name) {
			named[i] += " (in part)"
		}
	}
	vpns := strings.Join(named, ", ")
	if more := len(e.Vpns) - mostNamed; more > 0 {
		vpns += fmt.Sprintf(" and %d more", more)
	}
	cause := e.Cause
	if e.State == api.Silent {
		cause = cmp.Or(cause, "its daemon does not answer BFD, but it forwards")
	}
	return []string{e.Time, strings.TrimSpace(e.Kind + " " + e.Name), e.State, orDash(e.SeenBy), orDash(cause), orDash(vpns)}
}

// LinkSet prints nothing, unless an end has not heard.
func LinkSet(w io.Writer, set *api.SetLinkResponse) error {
	var p page
	if len(set.Behind) > 0 {
		p.lines("These nodes do not answer, and follow when they are back: " + strings.Join(set.Behind, ", "))
	}
	return p.print(w)
}
