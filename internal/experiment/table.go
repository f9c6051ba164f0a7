package experiment

import (
	"fmt"
	"slices"
	"strconv"
)

// A table is a part of a result in words, for a terminal and for the report alike.
type table struct {
	Title string
	Head  []string
	Rows  [][]string
}

func (r *Result) tables() []table {
	return slices.DeleteFunc([]table{r.trafficTable(), r.eventTable(), r.pathTable(), r.verdictTable()}, func(t table) bool { return t.Rows == nil })
}

func (r *Result) trafficTable() table {
	t := table{Title: "Traffic", Head: []string{"Traffic", "VPN", "Sites", "Median rtt", "Loss", "Throughput", "Longest outage"}}
	for _, s := range r.Series {
		row := []string{s.Traffic + " (" + string(s.Protocol) + ")", s.VPN, pathText(s.Sites[:])}
		for _, m := range []Measure{RTT, Loss, Throughput, Outage} {
			if value, ok := m.of(s.Samples, "median"); ok && m.isMeasuredBy(s.Protocol) {
				row = append(row, m.Format(value))
			} else {
				row = append(row, "-")
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func (r *Result) eventTable() table {
	t := table{Title: "Events", Head: []string{"At", "Event", "Took", "Converged after"}}
	for _, e := range r.Events {
		t.Rows = append(t.Rows, []string{seconds(e.At), e.Text, seconds(e.Done - e.At), "-"})
	}
	for _, c := range r.Convergence {
		cell, text := &t.Rows[c.Event][3], c.VPN+" "+seconds(c.Seconds)
		if !c.Settled {
			text = c.VPN + " not"
		}
		if *cell != "-" {
			text = *cell + ", " + text
		}
		*cell = text
	}
	return t
}

func (r *Result) pathTable() table {
	t := table{Title: "Paths", Head: []string{"Seen", "VPN", "Sites", "Path"}}
	for _, p := range r.Paths {
		text := p.text()
		if p.Delay > 0 {
			text += " (" + RTT.Format(p.Delay) + " one way)"
		}
		t.Rows = append(t.Rows, []string{window(p.From, p.Until), p.VPN, pathText(p.Sites[:]), text})
	}
	return t
}

func (r *Result) verdictTable() table {
	t := table{Title: "Expectations", Head: []string{"Verdict", "Line", "Traffic", "VPN", "Window", "Expected", "Measured"}}
	for _, v := range r.Verdicts {
		verdict, measured := "met", v.Measured
		if !v.Met {
			verdict = "MISSED"
		} else if v.Value == nil {
			measured = "the same"
		}
		t.Rows = append(t.Rows, []string{verdict, strconv.Itoa(v.Line), v.Traffic, v.VPN, window(v.From, v.Until), v.Expected, measured})
	}
	return t
}

func (r *Result) outcome() string {
	met := 0
	for _, v := range r.Verdicts {
		if v.Met {
			met++
		}
	}
	text := fmt.Sprintf("%d of %d expectations met.", met, len(r.Verdicts))
	if len(r.Verdicts) == 0 {
		text = "No expectations."
	}
	if len(r.Problems) > 0 {
		text += " The run did not go as written."
	}
	return text
}

func seconds(s float64) string { return rounded(s) + "s" }

func window(from, until float64) string { return rounded(from) + "–" + seconds(until) }

func rounded(s float64) string {
	s, _ = strconv.ParseFloat(strconv.FormatFloat(s, 'f', 3, 64), 64)
	return decimal(s)
}
