package importer

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/vns-router/vns/internal/source"
)

const (
	maxAlike  = 5  // warnings of one kind
	maxUnused = 30 // words in one warning

	secondGraph = "dropped this graph, since only the first is imported"
)

// A place counts lines and characters from 1.
type place struct{ line, column int }

func placeAfter(text []byte) place {
	return place{bytes.Count(text, []byte("\n")) + 1, utf8.RuneCount(text[bytes.LastIndexByte(text, '\n')+1:]) + 1}
}

// lastPlace is where an editor shows the end of text.
func lastPlace(text []byte) place { return placeAfter(bytes.TrimRight(text, "\n")) }

// A report says what is wrong with a file. Its text must be quoted first.
type report struct {
	file  string
	kinds []*warnings

	unused   []string // the file's keys and commands that mean nothing to VNS
	unusedAt place    // of the first
}

// warnings are those with one format.
type warnings struct {
	format string
	shown  []string
	more   int
}

func (r *report) errorf(at place, format string, args ...any) error {
	return &source.Error{File: r.file, Problems: []source.Problem{{Line: at.line, Column: at.column, Message: fmt.Sprintf(format, args...)}}}
}

func (r *report) warnf(at place, format string, args ...any) {
	w := r.kind(format)
	if len(w.shown) == maxAlike {
		w.more++
		return
	}
	w.shown = append(w.shown, fmt.Sprintf("%s:%d: warning: %s", r.file, at.line, fmt.Sprintf(format, args...)))
}

// ignore notes a key or a command, for one warning about them all.
func (r *report) ignore(at place, word string) {
	if word = tidy(word); len(r.unused) <= maxUnused && !slices.Contains(r.unused, word) {
		r.unused, r.unusedAt = append(r.unused, word), cmp.Or(r.unusedAt, at)
	}
}

func (r *report) kind(format string) *warnings {
	for _, w := range r.kinds {
		if w.format == format {
			return w
		}
	}
	r.kinds = append(r.kinds, &warnings{format: format})
	return r.kinds[len(r.kinds)-1]
}

func (r *report) lines() (lines []string) {
	if len(r.unused) > maxUnused {
		r.unused[maxUnused] = "and more"
	}
	if len(r.unused) > 0 {
		r.warnf(r.unusedAt, "dropped what VNS does not import: %s", strings.Join(r.unused, ", "))
	}
	for _, w := range r.kinds {
		if lines = append(lines, w.shown...); w.more > 0 {
			lines = append(lines, fmt.Sprintf("  and %d more like that", w.more))
		}
	}
	return lines
}
