package importer

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

// The attributes that are read, folded, each list in order of preference. No
// format defines any, so these are the Topology Zoo's, containerlab's and those in common use.
var (
	labelKeys     = []string{"label", "name", "nodelabel", drawnLabel.name}
	titleKeys     = []string{"label", "name", "network"}
	latitudeKeys  = []string{"latitude", "lat", "graphgeocoordinatelat"}
	longitudeKeys = []string{"longitude", "lon", "lng", "long", "graphgeocoordinatelng"}
	rateKeys      = []string{"bandwidth", "capacity", "rate", "speed", "bw"}
	delayKeys     = []string{"delay", "latency"}
	zooKeys       = []string{"linkspeedraw", "linkspeed", "linkspeedunits", "linklabel"}
	captionKeys   = []string{"label", "edgelabel", drawnLabel.name}

	knownKeys = slices.Concat(labelKeys, titleKeys, latitudeKeys, longitudeKeys, rateKeys, delayKeys, zooKeys, captionKeys)
)

// drawnLabel holds the text that yEd shows.
var drawnLabel = attributeKey{name: "drawnlabel"}

// attributes are what a file says of a graph, node or edge, as far as that is of use.
type attributes map[string]string

// unitInKey matches such keys as delay_ms.
var unitInKey = regexp.MustCompile(`^(.+?)([mu]s|[kmg]?(?:bps|bit))$`)

// An attributeKey is the name of an attribute, and the unit that it implies.
type attributeKey struct{ name, unit string }

// parseKey returns the zero key for an attribute of no use.
func parseKey(name string) attributeKey {
	if name = fold(name); slices.Contains(knownKeys, name) {
		return attributeKey{name, ""}
	}
	if m := unitInKey.FindStringSubmatch(name); m != nil && (slices.Contains(rateKeys, m[1]) || slices.Contains(delayKeys, m[1])) {
		return attributeKey{m[1], m[2]}
	}
	return attributeKey{}
}

func (a attributes) set(key attributeKey, value string) {
	if value = clip(strings.TrimSpace(value), maxLabel); key.name == "" || value == "" {
		return
	}
	if _, bare := parseNumber(value); bare {
		value += key.unit
	}
	a[key.name] = value
}

func (a attributes) first(keys []string) string {
	for _, key := range keys {
		if a[key] != "" {
			return a[key]
		}
	}
	return ""
}

func (b *builder) location(at place, a attributes) *[2]float64 {
	latitude, longitude := a.first(latitudeKeys), a.first(longitudeKeys)
	if isMissing(latitude) && isMissing(longitude) {
		return nil
	}
	north, okNorth := parseNumber(latitude)
	east, okEast := parseNumber(longitude)
	if !okNorth || !okEast || math.Abs(north) > 90 || math.Abs(east) > 180 {
		b.warnf(at, "dropped the location %s, %s, which is not a latitude and a longitude in degrees", source.Quote(latitude), source.Quote(longitude))
		return nil
	}
	return &[2]float64{north, east}
}

// isMissing knows what igraph, R and Python write for no value.
func isMissing(text string) bool {
	return slices.Contains([]string{"", "nan", "na", "none"}, strings.ToLower(text))
}

func parseNumber(text string) (float64, bool) {
	f, err := strconv.ParseFloat(text, 64)
	return f, err == nil && !math.IsNaN(f) && !math.IsInf(f, 0)
}

// endsInBits tells a rate from an edge's other captions, such as e1 or 5G.
var endsInBits = regexp.MustCompile(`(bps|bit|/s)$`)

// link reads an edge's attributes.
func (b *builder) link(at place, a attributes) Link {
	l := Link{at: at, Rate: zooRate(a)}
	if caption := a.first(captionKeys); l.Rate == 0 && endsInBits.MatchString(caption) {
		l.Rate = parseRate(caption)
	}
	if text := a.first(rateKeys); !isMissing(text) {
		rate := parseRate(text)
		if l.Rate = cmp.Or(rate, l.Rate); rate == 0 {
			b.warnf(at, "dropped the rate %s, which needs a clear unit, as in 10Mbit", source.Quote(text))
		}
	}
	if text := a.first(delayKeys); !isMissing(text) {
		if l.Delay = parseDelay(text); l.Delay == nil {
			b.warnf(at, "dropped the delay %s, which needs a clear unit, as in 5ms", source.Quote(text))
		}
	}
	return l
}

// number has an exponent, as programs print one.
const number = `([0-9.]+(?:[eE][-+]?\d+)?)\s*`

var (
	plainDelay  = regexp.MustCompile(`^` + number + `([mµunp]?)s$`)
	nanoseconds = map[string]float64{"": 1e9, "m": 1e6, "µ": 1e3, "u": 1e3, "n": 1, "p": 1e-3}
)

// parseDelay returns nil unless all of text is a number and a unit.
func parseDelay(text string) *time.Duration {
	if m := plainDelay.FindStringSubmatch(strings.ToLower(text)); m != nil {
		if n, ok := parseNumber(m[1]); ok {
			return new(time.Duration(math.Round(min(n*nanoseconds[m[2]], 1e18))))
		}
	}
	return nil
}

func zooRate(a attributes) vpn.Rate {
	if bits, ok := parseNumber(a["linkspeedraw"]); ok && bits >= 1 {
		return toRate(bits)
	}
	return cmp.Or(parseRate(a["linkspeed"]+a["linkspeedunits"]), parseRate(a["linklabel"]))
}

func toRate(bits float64) vpn.Rate { return vpn.Rate(math.Round(min(max(bits, 1), 1e18))) }

var (
	plainRate   = regexp.MustCompile(`^` + number + `(?i:([kmgt]?))(|b|bps|b/s|(?i:bits?(?:/s)?|E|bE))$`)
	opticalRate = regexp.MustCompile(`^(oc|stm)(\d{1,3})c?$`)
	prefixes    = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
	carriers    = map[string]vpn.Rate{"t1": 1_544_000, "e1": 2_048_000, "e3": 34_368_000, "t3": 44_736_000, "ds3": 44_736_000, "ge": 1e9, "gige": 1e9}
)

// parseRate returns 0 unless all of text says one rate. Unlike a network
// file's, it may be of any size, or a carrier's name.
func parseRate(text string) vpn.Rate {
	if m := plainRate.FindStringSubmatch(text); m != nil && (m[2] != "" || len(m[3]) > 2) {
		if n, ok := parseNumber(m[1]); ok && n > 0 {
			return toRate(n * prefixes[strings.ToLower(m[2])])
		}
	}
	if m := opticalRate.FindStringSubmatch(fold(text)); m != nil {
		level, _ := strconv.Atoi(m[2])
		return vpn.Rate(level) * map[string]vpn.Rate{"oc": 51_840_000, "stm": 155_520_000}[m[1]]
	}
	return carriers[fold(text)]
}
