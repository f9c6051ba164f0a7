package importer

import (
	"cmp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

const (
	maxName  = 63 // characters
	maxLabel = 120
)

// toName makes a valid name of a label, or returns "".
func toName(label string) string {
	label = strings.NewReplacer("'", "", "’", "").Replace(clip(label, maxLabel))
	words := strings.FieldsFunc(label, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r) && !strings.ContainsRune("-_.", r)
	})
	var kept []string
	for _, word := range words {
		// A first "-" would read as a flag, and ".." as a folder.
		if word = strings.Trim(word, "-."); word != "" {
			kept = append(kept, word)
		}
	}
	return withSuffix(norm.NFC.String(strings.Join(kept, "-")), "")
}

func withSuffix(name, suffix string) string {
	return strings.TrimRight(clip(name, maxName-len(suffix)), "-.") + suffix
}

func clip(text string, characters int) string {
	for i := range text {
		if characters--; characters < 0 {
			return text[:i]
		}
	}
	return text
}

// tidy makes a label one short line of printable text.
func tidy(label string) string { return printable(clip(strings.TrimSpace(label), maxLabel)) }

func printable(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) })
	return norm.NFC.String(strings.Join(words, " "))
}

// A namer hands out each name once.
type namer struct {
	taken map[string]bool
	last  map[string]int // the number that a stem has come to
}

func newNamer() namer { return namer{make(map[string]bool), make(map[string]int)} }

// take returns name itself, or else with the lowest free number from 2.
func (n namer) take(name string) string {
	// Long names that differ only where the number goes share one count.
	stem := clip(name, maxName-len("-99999"))
	for n.taken[name] {
		n.last[stem] = max(n.last[stem], 1) + 1
		name = withSuffix(stem, "-"+strconv.Itoa(n.last[stem]))
	}
	n.taken[name] = true
	return name
}

// nameNodes serves labels that are names already first, and those that need
// a number last, so that no node loses its own name to a made-up one.
func nameNodes(nodes []Node) {
	names, wanted := newNamer(), make([]string, len(nodes))
	for i := range nodes {
		n := &nodes[i]
		if n.Label = tidy(n.Label); n.Label == "" && toName(n.id) != n.id {
			n.Label = tidy(n.id) // networkx keeps labels there
		}
		wanted[i] = cmp.Or(toName(n.Label), toName(n.id), "node")
		if wanted[i] == n.Label && !names.taken[wanted[i]] {
			n.Name = names.take(wanted[i])
		}
	}
	for _, numbered := range []bool{false, true} {
		for i := range nodes {
			if nodes[i].Name == "" && (numbered || !names.taken[wanted[i]]) {
				nodes[i].Name = names.take(wanted[i])
			}
		}
	}
}
