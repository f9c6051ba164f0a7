package experiment

import (
	_ "embed"
	"html/template"
	"io"
	"slices"
)

var (
	//go:embed report.html
	reportText string
	report     = template.Must(template.New("").Parse(reportText))

	modeTexts    = map[Mode]string{InLab: "Measured in a lab", Live: "Measured in a live network", Simulated: "Simulated"}
	figureTitles = map[Measure]string{RTT: "Round trip", Throughput: "Throughput", Loss: "Loss"}
)

// A figure is one measure of one traffic, with a plot for each VPN, on one scale.
type figure struct {
	Title  string
	Series Series // the first
	Plots  []plot
}

// WriteHTML writes a page that needs no other file, and has no script.
func (r *Result) WriteHTML(w io.Writer) error {
	tables := r.tables()
	slices.Reverse(tables)
	return report.Execute(w, map[string]any{"Result": r, "Mode": modeTexts[r.Mode], "Outcome": r.outcome(), "Marks": r.marks(), "Figures": r.figures(), "Tables": tables})
}

func (r *Result) figures() (figures []figure) {
	for rest := r.Series; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].Traffic == rest[0].Traffic {
			n++
		}
		for _, m := range []Measure{RTT, Throughput, Loss} {
			// A lost ping is marked below the round trips.
			if p := rest[0].Protocol; m.isMeasuredBy(p) && (m != Loss || p != Ping) {
				figures = append(figures, figure{figureTitles[m], rest[0], r.plots(m, rest[:n])})
			}
		}
		rest = rest[n:]
	}
	return figures
}
