package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// A Top is the live view: what it shows, and where the user is in it.
type Top struct {
	Status  *api.StatusResponse // nil until it has come, as is Load
	Load    *api.LoadResponse
	Problem string // why they may be stale
	VPN     string // the one that is open, if any

	order    int
	selected string // a VPN, so that the cursor follows it when rows change places
	first    int    // the row at the top of the list
	rows     int    // how many the list had room for
}

var orders = []string{"use", "rate", "drops", "name"}

const (
	mostLinks = 10
	barCells  = 20
	// A terminal that is narrower gets shorter bars.
	roomy = 100
)

// A Key is what the user has pressed.
type Key string

// Those that are no letter.
const (
	Up       Key = "up"
	Down     Key = "down"
	PageUp   Key = "page up"
	PageDown Key = "page down"
	Home     Key = "home"
	End      Key = "end"
	Open     Key = "open"
	Back     Key = "back"
)

// Press moves about in the view.
func (t *Top) Press(k Key) {
	vpns := t.vpns()
	move := map[Key]int{Up: -1, Down: 1, PageUp: -t.rows, PageDown: t.rows, Home: math.MinInt16, End: math.MaxInt16}[k]
	switch {
	case k == Back && t.VPN != "":
		t.VPN, t.selected, t.first = "", t.VPN, 0
	case t.VPN != "":
		t.first += move
	case k == "s":
		t.order, t.selected = (t.order+1)%len(orders), ""
	case len(vpns) == 0:
	case k == Open:
		t.VPN, t.first, t.Load.VirtualLinks = vpns[t.cursor(vpns)].Vpn, 0, nil
	case move != 0:
		t.selected = vpns[min(max(t.cursor(vpns)+move, 0), len(vpns)-1)].Vpn
	}
}

func (t *Top) cursor(vpns []*api.VPNLoad) int {
	return max(slices.IndexFunc(vpns, func(v *api.VPNLoad) bool { return v.Vpn == t.selected }), 0)
}

func use(rate, of float64) float64 { return rate / max(of, 1) }

func (t *Top) vpns() []*api.VPNLoad {
	by := func(v *api.VPNLoad) float64 {
		return [...]float64{use(v.Rate, v.Guaranteed), v.Rate, v.Drops, 0}[t.order]
	}
	return slices.SortedFunc(slices.Values(t.Load.GetVpns()), func(a, b *api.VPNLoad) int { return cmp.Or(cmp.Compare(by(b), by(a)), cmp.Compare(a.Vpn, b.Vpn)) })
}

// Print writes the whole view as plain text.
func (t *Top) Print(w io.Writer) error {
	var p page
	links, list := t.tables(roomy)
	for _, part := range [][]line{t.heading(), links, list} {
		var lines []string
		for _, l := range part {
			lines = append(lines, l.plain())
		}
		p.lines(lines...)
	}
	return p.print(w)
}

// PrintJSON writes the two answers that the view is made of.
func (t *Top) PrintJSON(w io.Writer) error {
	status, err := api.JSON.Marshal(t.Status)
	if err != nil {
		return err
	}
	load, err := api.JSON.Marshal(t.Load)
	if err != nil {
		return err
	}
	return printJSON(w, map[string]json.RawMessage{"status": status, "load": load})
}

// Screen returns a terminal's lines, none of which is wider than it.
func (t *Top) Screen(width, height int, coloured bool) []string {
	lines := append(t.heading(), nil)
	links, list := t.tables(width)
	// Links get a third of the room, and whatever the list leaves.
	room := height - len(lines) - 1
	if n := min(len(links), max(room/3, room-len(list)-1)); n > 1 {
		lines, room = append(append(lines, links[:n]...), nil), room-n-1
	}
	keys := "q quit  ↑↓ scroll  esc back"
	if t.VPN == "" {
		keys = "q quit  ↑↓ choose  enter open  s sorted by " + orders[t.order]
	}
	if len(list) > 1 {
		header, rows := list[0], list[1:]
		t.rows = min(max(room-1, 1), len(rows))
		if cursor := t.cursor(t.vpns()); t.VPN == "" {
			t.first = min(max(t.first, cursor-t.rows+1), cursor)
			rows[cursor][0].style = reverse
		}
		t.first = max(min(t.first, len(rows)-t.rows), 0)
		if list = append([]line{header}, rows[t.first:t.first+t.rows]...); t.rows < len(rows) {
			keys += fmt.Sprintf("  (%d-%d of %d)", t.first+1, t.first+t.rows, len(rows))
		}
	}
	screen := make([]string, max(height, 1))
	for i, l := range append(lines, list...) {
		if i < len(screen) {
			screen[i] = l.fit(width, coloured)
		}
	}
	screen[len(screen)-1] = line{{keys, faint}}.fit(width, coloured)
	return screen
}

func (t *Top) heading() []line {
	s := t.Status
	title := line{{"Asking the controller…", faint}}
	if s != nil {
		title = line{{fmt.Sprintf("Revision %d: ", s.Revision), bold}, {health(s), stateStyle(health(s))}}
		title = slices.Concat(title, census("routers", s.Routers), census("links", s.Links), census("VPNs", s.Vpns))
	}
	lines := []line{title}
	for _, v := range s.GetVpns() {
		if v.Name == t.VPN {
			lines = append(lines, line{{"VPN " + v.Name + ": ", bold}, stateCell(v.State), {"   " + v.Encryption + ", " + v.Routing + ", " + count(len(v.Sites), "site"), normal}})
			for _, note := range v.Notes[:min(len(v.Notes), 3)] {
				lines = append(lines, line{{note, yellow}})
			}
		}
	}
	if t.Problem != "" {
		lines = append(lines, line{{t.Problem, red}})
	}
	return lines
}

func census[T interface{ GetState() string }](what string, all []T) line {
	up, style := 0, normal
	for _, one := range all {
		if one.GetState() == api.Up {
			up++
		} else {
			style = yellow
		}
	}
	if len(all) == 0 {
		return nil
	}
	return line{{fmt.Sprintf("   %s %d/%d up", what, up, len(all)), style}}
}

// tables returns the busiest links, and the list of VPNs or of the open one's virtual links.
func (t *Top) tables(width int) (links, list []line) {
	bar := barCells
	if width < roomy {
		bar /= 2
	}
	switch {
	case t.Load == nil:
		return nil, nil
	case t.VPN != "":
		return nil, t.virtualLinkTable(bar)
	}
	return t.linkTable(bar), t.vpnTable(bar)
}

// linkTable has those that are down first, since they carry nothing.
func (t *Top) linkTable(bar int) []line {
	states := make(map[string]string)
	for _, l := range t.Status.GetLinks() {
		states[l.Name] = l.State
	}
	weight := func(l *api.LinkLoad) float64 {
		if states[l.Link] == api.Down {
			return math.Inf(1)
		}
		return use(l.Rate, l.Bandwidth)
	}
	links := slices.SortedStableFunc(slices.Values(t.Load.Links), func(a, b *api.LinkLoad) int { return cmp.Compare(weight(b), weight(a)) })
	var rows []line
	for _, l := range links[:min(len(links), mostLinks)] {
		rows = append(rows, append(line{{l.Link, normal}, {l.From, normal}, stateCell(states[l.Link])}, loadCells(l.Rate, l.Bandwidth, l.Drops, bar)...))
	}
	return grid("LINK|FROM|STATE|>RATE|>BANDWIDTH||>USE|>DROPS/S", rows)
}

func (t *Top) vpnTable(bar int) []line {
	states := make(map[string]string)
	for _, v := range t.Status.GetVpns() {
		states[v.Name] = v.State
	}
	var rows []line
	for _, v := range t.vpns() {
		rows = append(rows, append(line{{v.Vpn, normal}, stateCell(states[v.Vpn])}, loadCells(v.Rate, v.Guaranteed, v.Drops, bar)...))
	}
	if rows == nil {
		return []line{{{"There are no VPNs. Add one to the network file, and apply that.", normal}}}
	}
	return grid("VPN|STATE|>RATE|>GUARANTEED||>USE|>DROPS/S", rows)
}

func (t *Top) virtualLinkTable(bar int) []line {
	var rows []line
	for _, l := range t.Load.VirtualLinks {
		rows = append(rows, slices.Concat(line{{strings.Join(l.Between, ">"), bold}, stateCell(l.State)}, loadCells(l.Rate, l.Guaranteed, l.Drops, bar-2),
			line{{measured(l.RttMs, roundTrip), normal}, {measured(l.Loss, loss), warnOf(l.Loss)}}))
		for _, c := range l.Classes {
			name := strings.Repeat("  ", 1+strings.Count(c.Name, "/")) + c.Name[strings.LastIndex(c.Name, "/")+1:]
			rows = append(rows, append(line{{name, normal}, {}}, loadCells(c.Rate, c.Guaranteed, c.Drops, bar-2)...))
		}
	}
	return grid("FROM>TO|STATE|>RATE|>GUARANTEED||>USE|>DROPS/S|>RTT|>LOSS", rows)
}

func loadCells(used, of, drops float64, bar int) line {
	style := green
	if used >= 0.9*of {
		style = yellow
	}
	return line{{rate(used), normal}, {rate(of), normal}, {gauge(use(used, of), bar), style}, {percent(used, of), normal}, {number(math.Ceil(drops*10) / 10), warnOf(drops)}}
}

func warnOf(n float64) style {
	if n > 0 {
		return yellow
	}
	return normal
}

func stateCell(state string) cell { return cell{orDash(state), stateStyle(state)} }

func stateStyle(state string) style {
	switch state {
	case api.Up, healthy:
		return green
	case api.Down, needsAttention:
		return red
	}
	return yellow
}
