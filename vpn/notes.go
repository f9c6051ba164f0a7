package vpn

import (
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/vns-router/vns/internal/source"
)

const maxDescription = 1000 // characters

// Notes are what a file says for people alone. They are kept apart from what they
// are about, so that no plan holds them, and editing one touches no router.
type Notes struct {
	Locations map[string][2]float64 `json:"locations,omitempty"` // by router: latitude and longitude, in degrees

	// Descriptions, by name.
	Routers map[string]string            `json:"routers,omitempty"`
	Links   map[string]string            `json:"links,omitempty"`
	VPNs    map[string]string            `json:"vpns,omitempty"`
	Sites   map[string]map[string]string `json:"sites,omitempty"` // by VPN first
}

// put makes the map at its first use, so that a file without notes has the zero Notes.
func put[V any](m *map[string]V, name string, value V) {
	if *m == nil {
		*m = make(map[string]V)
	}
	(*m)[name] = value
}

// readDescription takes an empty one for none.
func readDescription(f source.Fields, into *map[string]string, name string) {
	v := f.Get("description")
	text, _ := v.Verbatim(`"Head office, second floor"`)
	text = strings.TrimSpace(text)
	if n := utf8.RuneCountInString(text); n > maxDescription {
		v.Errorf("this description has %d characters; use at most %d", n, maxDescription)
	} else if i := strings.IndexFunc(text, source.IsControl); i >= 0 { // an escape can give one
		r, _ := utf8.DecodeRuneInString(text[i:])
		v.Errorf("this description has the control character %U in it; remove it, or use single quotes, in which a backslash is no escape", r)
	} else if text != "" {
		put(into, name, text)
	}
}

func (c *compiler) readLocation(router string, v source.Value) {
	if pair, ok := readPair(v, "[59.91, 10.75]"); ok {
		put(&c.notes.Locations, router, [2]float64{readDegrees(pair[0], "latitude", 90, "south"), readDegrees(pair[1], "longitude", 180, "west")})
	}
}

func readDegrees(v source.Value, what string, most float64, negative string) float64 {
	text, ok := v.Text("59.91")
	degrees, err := strconv.ParseFloat(text, 64)
	if ok && (err != nil || math.IsNaN(degrees) || math.Abs(degrees) > most) {
		v.Errorf("the %s can't be %s; write degrees from -%v to %[3]v, below 0 for %s, as in [latitude, longitude]", what, v, most, negative)
	}
	return degrees
}
