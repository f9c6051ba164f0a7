package source

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

const (
	maxShown   = 100 // problems
	maxCounted = 10_000
	maxQuoted  = 70 // characters of the user's text
)

// A position counts lines and characters from 1.
type position struct{ line, column int32 }

var start = position{1, 1}

func positionOf(n *yaml.Node) position {
	return position{int32(n.Line), int32(n.Column)}
}

// positionAfter returns the position of whatever follows text.
func positionAfter(text []byte) position {
	lastLine := text[bytes.LastIndexByte(text, '\n')+1:]
	return position{int32(bytes.Count(text, []byte("\n")) + 1), int32(utf8.RuneCount(lastLine) + 1)}
}

func (p position) compare(q position) int {
	return cmp.Or(cmp.Compare(p.line, q.line), cmp.Compare(p.column, q.column))
}

// A problemKey leaves out a message's arguments, so that a mistake under an
// anchor counts once, on whoever's behalf it is read again.
type problemKey struct {
	at     position
	with   *yaml.Node
	format string
}

type problem struct {
	problemKey
	args   []any
	blames []string
}

// Lazy is an argument of Errorf that is only worked out if its problem is
// shown, at the time of [File.Err].
type Lazy func() string

func (l Lazy) String() string { return l() }

func (f *File) errorf(at position, format string, args ...any) {
	f.report(problem{problemKey{at: at, format: format}, args, nil})
}

func (f *File) report(p problem) {
	key := p.problemKey
	if f.reports++; f.seen[key] {
		return
	}
	shown := len(f.problems) < maxShown || key.at.compare(f.problems[maxShown-1].at) < 0
	if shown || len(f.seen) < maxCounted {
		f.seen[key] = true
	}
	if !shown {
		return
	}
	i := len(f.problems)
	for i > 0 && f.problems[i-1].at.compare(key.at) > 0 {
		i--
	}
	f.problems = slices.Insert(f.problems, i, p)
	f.problems = f.problems[:min(len(f.problems), maxShown)]
}

// An Error is all that is wrong with a file.
type Error struct {
	File     string
	Problems []Problem // the first ones, in the order of their positions
	Rest     string    // says how many more there are, if any
}

// A Problem is one mistake, and its place.
type Problem struct {
	Line, Column int      // from 1; a column is a character
	Message      string   // may have several lines
	Blames       []string // see [Value.Blamef]
}

func (e *Error) Error() string {
	var lines []string
	for _, p := range e.Problems {
		lines = append(lines, fmt.Sprintf("%s:%d:%d: %s", e.File, p.Line, p.Column, strings.ReplaceAll(p.Message, "\n", "\n  ")))
	}
	if e.Rest != "" {
		lines = append(lines, "  "+e.Rest)
	}
	return strings.Join(lines, "\n")
}

// Err returns an [*Error], or nil.
func (f *File) Err() error {
	if len(f.problems) == 0 {
		return nil
	}
	e := &Error{File: f.name}
	for _, p := range f.problems {
		e.Problems = append(e.Problems, Problem{int(p.at.line), int(p.at.column), fmt.Sprintf(p.format, p.args...), p.blames})
	}
	if more := len(f.seen) - len(f.problems); len(f.seen) >= maxCounted {
		e.Rest = "and thousands more"
	} else if more > 0 {
		e.Rest = fmt.Sprintf("and %d more", more)
	}
	return e
}

// Quote makes any text short and safe enough to print.
func Quote(text string) string {
	count := 0
	for i := range text {
		if count++; count > maxQuoted {
			return strconv.Quote(text[:i] + "…")
		}
	}
	return strconv.Quote(text)
}
