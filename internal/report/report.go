// Package report prints the controller's answers, as tables or as JSON.
package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"
	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
)

// JSON prints m with every field, also those that are zero.
func JSON(w io.Writer, m proto.Message) error {
	data, err := api.JSON.Marshal(m)
	if err != nil {
		return err
	}
	// protojson varies its spacing on purpose.
	return printJSON(w, json.RawMessage(data))
}

func printJSON(w io.Writer, v any) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	return e.Encode(v)
}

// A page is paragraphs, with an empty line between them.
type page struct{ bytes.Buffer }

func (p *page) lines(lines ...string) {
	if len(lines) > 0 && p.Len() > 0 {
		p.WriteByte('\n')
	}
	for _, line := range lines {
		p.WriteString(line + "\n")
	}
}

// table aligns rows under a header, unless there are none. text/tabwriter would
// misjudge names in wide scripts.
func (p *page) table(header string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	rows = append([][]string{strings.Split(header, "|")}, rows...)
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	lines := make([]string, len(rows))
	for r, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(cell + strings.Repeat(" ", widths[i]-columns(cell)+2))
		}
		lines[r] = strings.TrimRight(line.String(), " ")
	}
	p.lines(lines...)
}

func (p *page) print(w io.Writer) error {
	_, err := p.WriteTo(w)
	return err
}

// columns is how wide s is on a terminal.
func columns(s string) (n int) {
	for _, r := range s {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// rate rounds bits a second to two decimals of the largest unit that fits.
func rate(bits float64) string { return scaled(bits, "bit") }

func scaled(n float64, unit string) string {
	prefix := ""
	for _, larger := range []string{"k", "M", "G", "T", "P"} {
		if n >= 999.995 { // which would be rounded to 1000
			n, prefix = n/1000, larger
		}
	}
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(n, 'f', 2, 64), "0"), ".") + prefix + unit
}

func whole(n float64) string { return fmt.Sprintf("%.0f", n) }

func percent(part, all float64) string {
	if all == 0 {
		return "-"
	}
	return fmt.Sprintf("%.0f%%", 100*part/all)
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// orDash keeps a table's columns countable by awk.
func orDash(s string) string {
	if s == "" {
		return "-"
	}
	return s
}
