package vpn

import (
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	// Sessions and their echoes must fit into the least control share.
	minBFDInterval = 10 * time.Millisecond
	maxBFDInterval = time.Minute
)

var (
	defaultBFD = BFD{Interval: 300 * time.Millisecond, Multiplier: 3}
	bfdKeys    = source.Keys{Of: "bfd", Known: []string{"interval", "multiplier"}}
)

func readBFD(v source.Value) BFD {
	bfd := defaultBFD
	if v.Given() && !v.IsMapping() {
		const example = "off or {interval: 100ms, multiplier: 3}"
		if text, ok := v.Text(example); ok {
			if on, known := parseBool(text); !known {
				v.Errorf("bfd can't be %s; write %s", v, example)
			} else if !on {
				return BFD{}
			}
		}
		return bfd
	}
	f := v.Fields(&bfdKeys)
	if d, ok := readDuration(f.Get("interval"), minBFDInterval, maxBFDInterval, "100ms"); ok {
		bfd.Interval = d.Truncate(time.Microsecond) // the unit on the wire
	}
	bfd.Multiplier = readInt(f.Get("multiplier"), 1, 255, bfd.Multiplier)
	return bfd
}
