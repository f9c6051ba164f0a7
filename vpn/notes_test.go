package vpn

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestNotesReachNoPlan(t *testing.T) {
	noted := strings.NewReplacer(
		"{a, b,", `{a: {location: [-33.87, "+151.21"], description: "  Первый\n\tэтаж "}, b: {location: [0, 0], description: ""},`,
		"[b, c], bandwidth: 10M", "[c, b], bandwidth: 10M, description: 007",
		"    encryption:", "    description: "+strings.Repeat("語", maxDescription)+"\n    encryption:",
		"at: d,", "at: d, description: '<b>\\a',",
	).Replace(line)
	plain := mustCompile(t, strings.Replace(line, "[b, c]", "[c, b]", 1), nil)
	n := mustCompile(t, noted, plain)
	equal(t, stored(t, n).Notes, Notes{
		Locations: map[string][2]float64{"a": {-33.87, 151.21}, "b": {}},
		Routers:   map[string]string{"a": "Первый\n\tэтаж"},
		Links:     map[string]string{"b–c": "007"},
		VPNs:      map[string]string{"x": strings.Repeat("語", maxDescription)},
		Sites:     map[string]map[string]string{"x": {"far": `<b>\a`}},
	})
	equal(t, n.Plans(), plain.Plans())

	// A router that is one release behind refuses a field that it doesn't know.
	data, err := json.Marshal([]any{plain, n.Plans()})
	equal(t, []any{err, strings.Contains(string(data), "notes")}, []any{nil, false})
}

func TestBadNotesAreRefused(t *testing.T) {
	const degrees = ", below 0 for south, as in [latitude, longitude]"
	for given, want := range map[string]string{
		"location: [151.21, -33.87]": `26: the latitude can't be "151.21"; write degrees from -90 to 90` + degrees,
		"location: [NaN, 0]":         `26: the latitude can't be "NaN"; write degrees from -90 to 90` + degrees,
		"location: [0, 10°E]":        `29: the longitude can't be "10°E"; write degrees from -180 to 180, below 0 for west, as in [latitude, longitude]`,
		"location: Oslo":             `25: location needs a list of two, not 1; write it as [59.91, 10.75]`,
		"description: [a]":           `28: description needs one value here, such as "Head office, second floor", but this is a list`,
		`description: "a\e[2J"`:      `28: this description has the control character U+001B in it; remove it, or use single quotes, in which a backslash is no escape`,

		"description: " + strings.Repeat("é", maxDescription+1): `28: this description has 1001 characters; use at most 1000`,
	} {
		mustRefuse(t, "version: 1\nrouters: {a: {"+given+"}}", Options{}, "f:2:"+want)
	}
}
