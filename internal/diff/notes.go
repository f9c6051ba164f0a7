package diff

import (
	"fmt"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

func location(n vpn.Notes, router string) string {
	if at, ok := n.Locations[router]; ok {
		return fmt.Sprintf("%v, %v", at[0], at[1])
	}
	return ""
}

// reworded says so if a description differs. Quoting cuts a long one short, so
// both start a little before the place where they part.
func (n notes) reworded(was, now string) {
	const lead = 30
	if was == now {
		return
	}
	a, b, same := []rune(was), []rune(now), 0
	for same < min(len(a), len(b)) && a[same] == b[same] {
		same++
	}
	if same > 2*lead {
		was, now = "…"+string(a[same-lead:]), "…"+string(b[same-lead:])
	}
	n.say("description %s → %s", quoted(was), quoted(now))
}

func quoted(description string) string {
	if description == "" {
		return "none"
	}
	return source.Quote(description)
}
