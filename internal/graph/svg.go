package graph

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A layer is SVG elements that are drawn together.
type layer struct{ strings.Builder }

// add escapes every string among its arguments, so no user's text can become markup.
func (l *layer) add(format string, args ...any) {
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			var escaped strings.Builder
			_ = xml.EscapeText(&escaped, []byte(text))
			args[i] = escaped.String()
		}
	}
	fmt.Fprintf(l, format+"\n", args...)
}

// group draws what a pointer can rest on, to be shown those lines that aren't empty.
func (l *layer) group(class string, draw func(), lines ...string) {
	l.add(`<g class="%s"><title>%s</title>`, class, strings.Join(slices.DeleteFunc(lines, func(s string) bool { return s == "" }), "\n"))
	draw()
	l.add(`</g>`)
}

func (l *layer) circle(class string, at point, radius float64) {
	l.add(`<circle class="%s" cx="%.1f" cy="%.1f" r="%g"/>`, class, real(at), imag(at), radius)
}

func (l *layer) rect(class string, b box, radius float64) {
	l.add(`<rect class="%s" x="%.1f" y="%.1f" width="%.1f" height="%.1f" rx="%g"/>`, class, real(b.min), imag(b.min), real(b.size()), imag(b.size()), radius)
}

func (l *layer) path(class string, curves ...curve) {
	var parts []string
	for _, c := range curves {
		parts = append(parts, c.String())
	}
	l.add(`<path class="%s" d="M%s"/>`, class, strings.Join(parts, "L"))
}

// text is centred in height on a point.
func (l *layer) text(class string, at point, text string) {
	l.add(`<text class="%s" x="%.1f" y="%.1f" dy=".35em">%s</text>`, class, real(at), imag(at), text)
}

// width guesses that of a text, since only the viewer knows the font.
func width(text string, size float64) (sum float64) {
	for _, r := range text {
		switch {
		case unicode.IsMark(r):
		case r >= 0x2E80: // East Asian scripts, and emoji
			sum += size
		case strings.ContainsRune("iljtfr1 .,:·-/", r):
			sum += 0.42 * size
		case unicode.IsUpper(r) || strings.ContainsRune("mw%", r):
			sum += 0.82 * size
		default:
			sum += 0.63 * size
		}
	}
	return sum
}

// oneLine cuts a description down to a heading's.
func oneLine(text string) string {
	const most = 90
	runes := []rune(strings.Join(strings.Fields(text), " "))
	if len(runes) > most {
		runes = append(runes[:most], '…')
	}
	return string(runes)
}
