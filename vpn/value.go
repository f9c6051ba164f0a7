package vpn

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/vns-router/vns/internal/source"
)

const maxName = 63

func isNameRune(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) || r == '-' || r == '_' || r == '.'
}

// printable returns any valid name as it is. Other text gets a stand-in that
// is safe in messages, and by which its uses still find its declaration.
func printable(name string) string {
	quoted := source.Quote(name)
	return quoted[1 : len(quoted)-1]
}

// readName reads the name under which something is declared.
func readName(v source.Value) string {
	name, _ := v.Text("west")
	if err := CheckName(name); err != nil && name != "" {
		v.Errorf("%v", err)
	}
	return printable(name)
}

// CheckName refuses what could not be a name in a network file.
func CheckName(name string) error {
	if i := strings.IndexFunc(name, func(r rune) bool { return !isNameRune(r) }); i >= 0 {
		r, _ := utf8.DecodeRuneInString(name[i:])
		return fmt.Errorf(`the name %s has %q in it; use only letters, digits, "-", "_" and "."`, source.Quote(name), r)
	} else if n := utf8.RuneCountInString(name); n == 0 || n > maxName {
		return fmt.Errorf("the name %s has %d characters; use at most %d", source.Quote(name), n, maxName)
	}
	return nil
}

// readReference reads a name that is declared elsewhere, or returns "".
func readReference(v source.Value) string {
	name, _ := v.Text("west")
	return printable(name)
}

// readInt reads a number from lo to hi. It is decimal even if it starts with 0.
func readInt(v source.Value, lo, hi, fallback int) int {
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

// readDuration reads a time such as 5ms or 1h 30m, from lo to hi.
func readDuration(v source.Value, lo, hi time.Duration, example string) (d time.Duration, ok bool) {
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

// parseBool takes every spelling that either version of YAML has.
func parseBool(text string) (value, ok bool) {
	i := slices.Index([]string{"false", "true", "no", "yes", "off", "on"}, strings.ToLower(text))
	return i%2 == 1, i >= 0
}

// readBool reads a switch that is off by default.
func readBool(v source.Value) bool {
	text, given := v.Text("true")
	value, ok := parseBool(text)
	if given && !ok {
		v.Errorf("%s can't be %s; write true or false", v.Label(), v)
	}
	return value
}

// readChoice reads one of some words, in any letter case. The first is the
// default. It returns "" for a word that it refuses.
func readChoice[S ~string](v source.Value, choices []S, reserved ...string) S {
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

// readPair reads a list of exactly two.
func readPair(v source.Value, example string) (pair [2]source.Value, ok bool) {
	items, n := v.Several()
	if n == 2 {
		return [2]source.Value(slices.Collect(items)), true
	}
	if v.Given() && n >= 0 {
		v.Errorf("%s needs a list of two, not %d; write it as %s", v.Label(), n, example)
	}
	return pair, false
}
