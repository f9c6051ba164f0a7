package importer

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"github.com/vns-router/vns/internal/source"
)

const maxAlike = 5 // warnings of one kind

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
	for _, w := range r.kinds {
		if lines = append(lines, w.shown...); w.more > 0 {
			lines = append(lines, fmt.Sprintf("  and %d more like that", w.more))
		}
	}
	return lines
}
