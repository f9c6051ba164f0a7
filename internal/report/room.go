package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/vns-router/vns/vpn"
)

// Room prints how much more fits. Its rates are exact, to be copied into a file.
func Room(w io.Writer, r *vpn.Room, quick, asJSON bool) error {
	if asJSON {
		return printJSON(w, r)
	}
	var p page
	where, several := fmt.Sprintf("between %s and %s", r.Between[0], r.Between[1]), brevity{names: 8}
	fits, within := []vpn.Fit{r.Single, r.Protected, r.Split}, r.Between[0] == r.Between[1]
	if within {
		where, fits = "within "+r.Between[0], fits[:1]
	}
	var rows [][]string
	var unproved []string
	for i, f := range fits {
		kind := [...]string{"single", "protected", "split"}[i]
		if rows = append(rows, fitRows(kind, f)...); !f.Proved && !quick {
			unproved = append(unproved, kind)
		}
	}
	switch {
	case len(r.Full) > 0:
		p.lines(fmt.Sprintf(`No new VPN fits %s: "max_nodes" leaves no room for it on %s.`, where, several.list(r.Full)))
		if r.Single.Free > 0 {
			p.lines(fmt.Sprintf("One path has %v free.", r.Single.Free))
		}
	case r.Single.Bandwidth > 0 || r.Split.Bandwidth > 0:
		p.lines(fmt.Sprintf("One more virtual link %s can have:", where))
		p.table("KIND|BANDWIDTH|MOVING NOTHING|BOTTLENECK|PATH", rows)
		if unproved != nil {
			p.lines("No fit was found for more, but there may be one: " + strings.Join(unproved, ", ") + ".")
		}
	case r.Single.Free > 0:
		p.lines(fmt.Sprintf("One path %s has %v free, but admission finds no fit for the file with one more VPN there.", where, r.Single.Free))
	case within:
		p.lines(fmt.Sprintf(`Nothing more fits %s: its "internal" is taken.`, where))
	case len(r.Split.Bottleneck) == 0:
		p.lines(fmt.Sprintf("Nothing fits %s: no path joins them.", where))
	default:
		p.lines(fmt.Sprintf("Nothing more fits %s: %s full.", where, several.say(r.Split.Bottleneck, "is", "are")))
	}
	return p.print(w)
}

func fitRows(kind string, f vpn.Fit) (rows [][]string) {
	if len(f.Paths) == 0 {
		return [][]string{{kind, "-", "-", "-", "none has room"}}
	}
	for i, p := range f.Paths {
		path := strings.Join(p.Path, " > ")
		var named []string
		for _, s := range p.Segments {
			if !strings.Contains(s.Link, "–") { // one that is named for its routers adds nothing
				named = append(named, s.Link)
			}
		}
		if named != nil {
			path += " over " + strings.Join(named, ", ")
		}
		if p.Bandwidth < f.Bandwidth {
			path = fmt.Sprintf("%v on %s", p.Bandwidth, path)
		} else if i > 0 {
			path = "or else " + path
		}
		rows = append(rows, []string{"", "", "", "", path})
	}
	free, bottleneck := "-", "-"
	if f.Free > 0 {
		free = f.Free.String()
	}
	if len(f.Bottleneck) > 0 {
		bottleneck = brevity{names: 3}.list(f.Bottleneck)
	}
	copy(rows[0], []string{kind, f.Bandwidth.String(), free, bottleneck})
	return rows
}
