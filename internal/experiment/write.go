package experiment

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Outputs are the files that a result is saved as.
var Outputs = []struct {
	Name  string
	Write func(*Result, io.Writer) error
}{
	{"results.json", (*Result).WriteJSON},
	{"samples.csv", (*Result).WriteCSV},
	{"report.html", (*Result).WriteHTML},
}

// WriteJSON writes the whole result.
func (r *Result) WriteJSON(w io.Writer) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	return e.Encode(r)
}

// WriteCSV writes a row for each sample. A cell is empty where the protocol does not
// measure it, or no answer came.
func (r *Result) WriteCSV(w io.Writer) error {
	c := csv.NewWriter(w)
	_ = c.Write([]string{"time_s", "vpn", "traffic", "protocol", "from", "to", "sent", "received", "rtt_ms", "throughput_bps"})
	for _, s := range r.Series {
		for _, sample := range s.Samples {
			row := []string{decimal(sample.At), inert(s.VPN), inert(s.Traffic), string(s.Protocol), inert(s.Sites[0]), inert(s.Sites[1]), "", "", "", ""}
			if s.Protocol != TCP {
				row[6], row[7] = strconv.Itoa(sample.Sent), strconv.Itoa(sample.Received)
			}
			if s.Protocol != Ping {
				row[9] = strconv.FormatFloat(sample.throughput(), 'f', 0, 64)
			} else if sample.arrived() {
				row[8] = decimal(sample.RTT)
			}
			_ = c.Write(row) // Error has it
		}
	}
	c.Flush()
	return c.Error()
}

func decimal(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }

// inert keeps a spreadsheet from taking a name for a formula. Of the characters that
// start one, a name can have only this.
func inert(name string) string {
	if strings.HasPrefix(name, "-") {
		return "'" + name
	}
	return name
}

// WriteSummary writes tables for a terminal.
func (r *Result) WriteSummary(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, table := range r.tables() {
		fmt.Fprintln(t, strings.ToUpper(strings.Join(table.Head, "\t")))
		for _, row := range table.Rows {
			fmt.Fprintln(t, strings.Join(row, "\t"))
		}
		fmt.Fprintln(t)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(t, "Note:", note)
	}
	for _, problem := range r.Problems {
		fmt.Fprintln(t, "Problem:", problem)
	}
	fmt.Fprintln(t, r.outcome())
	return t.Flush()
}

// WriteOutline says what a run would do.
func (e *Experiment) WriteOutline(w io.Writer) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, f := range e.Flows {
		fmt.Fprintf(t, "%s\ttraffic %s in vpn %s: %s from %s to %s\n", window(f.From.Seconds(), f.Until.Seconds()), f.Name, f.VPN, f.Protocol, f.Sites[0].Name, f.Sites[1].Name)
	}
	for _, event := range e.Events {
		fmt.Fprintf(t, "%s\t%s\n", seconds(event.At.Seconds()), event.Text)
	}
	for _, x := range e.Expectations {
		fmt.Fprintf(t, "%s\texpect of %s in vpn %s: %s\n", window(x.From.Seconds(), x.Until.Seconds()), e.Flows[x.Flow].Name, e.Flows[x.Flow].VPN, x.Text)
	}
	fmt.Fprintf(t, "%s\tthe end\n", seconds(e.Duration.Seconds()))
	return t.Flush()
}
