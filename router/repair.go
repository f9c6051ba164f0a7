package router

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
)

const (
	repairsKept = 10
	repairsLast = 24 * time.Hour
	mostNamed   = 3 // for one repair: a lost device takes much else with it
)

// A repair is one pass that found the kernel other than the last had left it.
type repair struct {
	at    time.Time
	named []string
	count int
}

func (r *repair) note(what string) {
	if r.count++; len(r.named) < mostNamed {
		r.named = append(r.named, what)
	}
}

func (r repair) String() string {
	text := strings.Join(r.named, "; ")
	if more := r.count - len(r.named); more > 0 {
		text += fmt.Sprintf("; and %d more", more)
	}
	return text
}

func (d *daemon) record(r repair) {
	slog.Warn("repaired what was missing or changed", "what", r.String())
	d.upkeep.repairs.Inc()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.repairs = append(d.repairs, r)
	d.repairs = slices.Delete(d.repairs, 0, max(0, len(d.repairs)-repairsKept))
}

func (d *daemon) recentRepairs() (recent []*api.Repair) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range d.repairs {
		if time.Since(r.at) < repairsLast {
			recent = append(recent, &api.Repair{Time: r.at.UTC().Format(time.RFC3339), What: r.String()})
		}
	}
	return recent
}
