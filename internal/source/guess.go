package source

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

const (
	maxGuesses = 500 // each looks at every choice, and few problems are shown
	maxChoices = 20
)

// Unknown reports that v is none of the choices, and returns the one that it
// was probably meant to be, if any.
func (v Value) Unknown(noun string, choices iter.Seq[string]) (guess string) {
	return v.UnknownPart(noun, strings.TrimSpace(v.node.Value), choices)
}

// UnknownPart is like Unknown, for a word that is only a part of v.
func (v Value) UnknownPart(noun, word string, choices iter.Seq[string]) (guess string) {
	guess, done := v.file.guesses[v.node]
	if !done && len(v.file.guesses) < maxGuesses {
		guess = closest(word, choices)
		v.file.guesses[v.node] = guess
	}
	v.Errorf("%s", Lazy(func() string { return unknown(noun, word, guess, choices) }))
	return guess
}

// Unknown is that complaint about a word which comes from no file.
func Unknown(noun, word string, choices iter.Seq[string]) error {
	return errors.New(unknown(noun, word, closest(word, choices), choices))
}

func unknown(noun, word, guess string, choices iter.Seq[string]) string {
	if guess != "" {
		return fmt.Sprintf("unknown %s %s; did you mean %q?", noun, Quote(word), guess)
	}
	return fmt.Sprintf("unknown %s %s; %s", noun, Quote(word), offer(choices))
}

func offer(choices iter.Seq[string]) string {
	names := slices.Compact(slices.Sorted(choices))
	switch n := len(names); {
	case n == 0:
		return "the file declares none"
	case n == 1:
		return "the only choice is " + names[0]
	case n > maxChoices:
		return fmt.Sprintf("choose from %s and %d more", strings.Join(names[:maxChoices], ", "), n-maxChoices)
	default:
		return fmt.Sprintf("choose from %s and %s", strings.Join(names[:n-1], ", "), names[n-1])
	}
}

// closest returns the choice that is fewest slips away from word, unless that
// is too many for so short a word, or another is just as close.
func closest(word string, choices iter.Seq[string]) string {
	typed := []rune(strings.ToLower(word))
	best, slips, tied := "", min(len(typed)/3, 2), false
	for choice := range choices {
		meant := []rune(strings.ToLower(choice))
		for n := range slips + 1 {
			if choice != best && within(typed, meant, n) {
				best, slips, tied = choice, n, best != "" && n == slips
				break
			}
		}
	}
	if tied {
		return ""
	}
	return best
}

// within reports whether a becomes b by at most so many slips: a character
// added, dropped, changed, or swapped with the next.
func within(a, b []rune, slips int) bool {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if len(a) == 0 || len(b) == 0 || slips == 0 {
		return len(a)+len(b) <= slips
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return within(a[1:], b, slips-1) || within(a, b[1:], slips-1) || within(a[1:], b[1:], slips-1) ||
		swapped && within(a[2:], b[2:], slips-1)
}
