package source

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Int reads a number from lo to hi. It is decimal even if it starts with 0.
func (v Value) Int(lo, hi, fallback int) int {
	text, ok := v.Text(strconv.Itoa(max(lo, fallback)))
	if !ok {
		return fallback
	}
	n, err := strconv.Atoi(strings.TrimSuffix(text, ".0"))
	if err != nil || n < lo || n > hi {
		v.Errorf("%s can't be %s; write a whole number from %d to %d", v.Label(), v, lo, hi)
		return fallback
	}
	return n
}

var spacedUnit = regexp.MustCompile(`[\s\pZ]*(\pL+)[\s\pZ]*`)

// Duration reads a time such as 5ms or 1h 30m, from lo to hi.
func (v Value) Duration(lo, hi time.Duration, example string) (d time.Duration, ok bool) {
	text, ok := v.Text(example)
	if !ok {
		return 0, false
	}
	d, err := time.ParseDuration(spacedUnit.ReplaceAllString(strings.ToLower(text), "$1"))
	switch {
	case err != nil:
		v.Errorf("%s %s is not a time; write a number and us, ms, s, m or h, such as %s", v.Label(), v, example)
	case d < lo:
		v.Errorf("%s %s is too short; the least is %v", v.Label(), v, lo)
	case d > hi:
		v.Errorf("%s %s is too long; the most is %v", v.Label(), v, hi)
	default:
		return d, true
	}
	return 0, false
}

// ParseBool takes every spelling that either version of YAML has.
func ParseBool(text string) (value, ok bool) {
	i := slices.Index([]string{"false", "true", "no", "yes", "off", "on"}, strings.ToLower(text))
	return i%2 == 1, i >= 0
}

// Bool reads a switch that is off by default.
func (v Value) Bool() bool {
	text, given := v.Text("true")
	value, ok := ParseBool(text)
	if given && !ok {
		v.Errorf("%s can't be %s; write true or false", v.Label(), v)
	}
	return value
}

// Choice reads one of some words, in any letter case. The first is the
// default. It returns "" for a word that it refuses.
func Choice[S ~string](v Value, choices []S, reserved ...string) S {
	if !v.Given() {
		return choices[0]
	}
	text, ok := v.Text(string(choices[0]))
	word := strings.ToLower(text)
	if !ok || slices.Contains(choices, S(word)) {
		return S(word)
	}
	var words []string
	for _, choice := range choices {
		words = append(words, string(choice))
	}
	if last := len(words) - 1; slices.Contains(reserved, word) {
		v.Errorf("%s %q is not supported in this release; use %s or %s", v.Label(), word, strings.Join(words[:last], ", "), words[last])
	} else {
		v.Unknown(v.Label(), slices.Values(words))
	}
	return ""
}

// Pair reads a list of exactly two.
func (v Value) Pair(example string) (pair [2]Value, ok bool) {
	items, n := v.Several()
	if n == 2 {
		return [2]Value(slices.Collect(items)), true
	}
	if v.Given() && n >= 0 {
		v.Errorf("%s needs a list of two, not %d; write it as %s", v.Label(), n, example)
	}
	return pair, false
}
