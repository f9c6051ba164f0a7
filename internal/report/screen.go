package report

import (
	"math"
	"strings"
)

// A style is a parameter of ECMA-48's "select graphic rendition".
type style string

const (
	normal  style = ""
	bold    style = "1"
	faint   style = "2"
	reverse style = "7"
	red     style = "31"
	green   style = "32"
	yellow  style = "33"
)

type cell struct {
	text  string
	style style
}

type line []cell

func (l line) plain() string {
	var text strings.Builder
	for _, c := range l {
		text.WriteString(plain(c.text))
	}
	return strings.TrimRight(text.String(), " ")
}

// fit cuts l to a width, and styles it. Without colours it keeps the other styles.
func (l line) fit(width int, coloured bool) string {
	var out strings.Builder
	for _, c := range l {
		text := plain(c.text)
		shown := cut(text, width)
		if width -= columns(shown); c.style == normal || !coloured && len(c.style) > 1 {
			out.WriteString(shown)
		} else {
			out.WriteString("\x1b[" + string(c.style) + "m" + shown + "\x1b[m")
		}
		if shown != text {
			break
		}
	}
	return out.String()
}

// cut returns as much of text as has room in so many columns.
func cut(text string, width int) string {
	for i, r := range text {
		if width -= columns(string(r)); width < 0 {
			return text[:i]
		}
	}
	return text
}

// widestCell keeps one long name from pushing every row's figures off the screen.
const widestCell = 28

// grid aligns rows under a header, unless there are none. A title that starts with > is of a column of numbers.
func grid(header string, rows []line) []line {
	if len(rows) == 0 {
		return nil
	}
	titles := strings.Split(header, "|")
	rows, widths := append([]line{nil}, rows...), make([]int, len(titles))
	for _, title := range titles {
		rows[0] = append(rows[0], cell{strings.TrimPrefix(title, ">"), bold})
	}
	for _, row := range rows {
		for i := range row {
			if columns(row[i].text) > widestCell {
				row[i].text = cut(row[i].text, widestCell-1) + "…"
			}
			widths[i] = max(widths[i], columns(row[i].text))
		}
	}
	for r, row := range rows {
		rows[r] = nil
		for i, c := range row {
			if pad := strings.Repeat(" ", widths[i]-columns(c.text)); strings.HasPrefix(titles[i], ">") {
				c.text = pad + c.text
			} else {
				c.text += pad
			}
			rows[r] = append(rows[r], c, cell{"  ", normal})
		}
	}
	return rows
}

// gauge draws a share of so many cells, in characters that a Linux console's font has too.
func gauge(share float64, cells int) string {
	halves := int(math.Round(min(max(share, 0), 1) * float64(2*cells)))
	return strings.Repeat("█", halves/2) + strings.Repeat("▌", halves%2) + strings.Repeat("·", cells-(halves+1)/2)
}
