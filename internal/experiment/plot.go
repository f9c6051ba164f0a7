package experiment

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// The edges of a plot's data, in the units of report.html's viewBox.
const (
	left, right = 46.0, 548.0
	top, bottom = 26.0, 216.0

	maxMarks = 40 // more would hide the data
	colours  = 4
)

type plot struct {
	VPN, Unit  string
	Colour     int
	Line, Lost string // SVG paths
	X, Y       []label
	Bands      []band
}

// A label is a text at some distance along an axis.
type label struct {
	At         float64
	Text, Hint string
}

// A band is the room that an expectation allows.
type band struct {
	X, Y, Width, Height float64
	Verdict
}

// An axis maps values to coordinates, and those beyond it to its ends.
type axis struct{ lo, hi, from, to float64 }

func (a axis) at(value float64) float64 {
	return math.Round(10*(a.from+(a.to-a.from)*min(max((value-a.lo)/(a.hi-a.lo), 0), 1))) / 10
}

func (a axis) labels(step, unit float64) (labels []label) {
	for i := math.Ceil(a.lo/step - 1e-9); i*step <= a.hi+step/1e6; i++ {
		labels = append(labels, label{At: a.at(i * step), Text: rounded(math.Abs(i) * step / unit)})
	}
	return labels
}

// roundStep returns 1, 2 or 5 times a power of ten, and no less than least.
func roundStep(least float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, n := range []float64{1, 2, 5} {
		if n*power >= least {
			return n * power
		}
	}
	return 10 * power
}

func (r *Result) timeAxis() axis { return axis{0, r.Duration, left, right} }

// marks returns a numbered one for each time at which something was to happen.
func (r *Result) marks() (marks []label) {
	for i, e := range r.Events {
		if i > 0 && r.Events[i-1].Planned == e.Planned {
			marks[len(marks)-1].Hint += ", " + e.Text
			continue
		}
		if len(marks) == maxMarks {
			break
		}
		marks = append(marks, label{r.timeAxis().at(e.At), fmt.Sprint(len(marks) + 1), seconds(e.Planned) + ": " + e.Text})
	}
	return marks
}

func (r *Result) plots(m Measure, all []Series) (plots []plot) {
	verdicts := slices.DeleteFunc(slices.Clone(r.Verdicts), func(v Verdict) bool { return v.Traffic != all[0].Traffic || v.Measure != m })
	y, step := scale(m, all, verdicts)
	x, unit, name := r.timeAxis(), 1.0, map[Measure]string{RTT: "ms", Loss: "%"}[m]
	if m == Throughput {
		if unit, name = 1e3, "kbit/s"; y.hi >= 1e6 {
			unit, name = 1e6, "Mbit/s"
		}
	}
	for _, s := range all {
		p := plot{VPN: s.VPN, Unit: name, Colour: slices.Index(r.VPNs, s.VPN) % colours, X: x.labels(roundStep(x.hi/10), 1), Y: y.labels(step, unit)}
		p.Line, p.Lost = trace(m, s.Samples, x, y)
		for _, v := range verdicts {
			upper := top
			if v.Max != nil {
				upper = y.at(*v.Max)
			}
			if v.VPN == s.VPN {
				p.Bands = append(p.Bands, band{x.at(v.From), upper, math.Round(x.at(v.Until) - x.at(v.From)), max(1, math.Round(y.at(v.Min)-upper)), v})
			}
		}
		plots = append(plots, p)
	}
	return plots
}

// scale fits an axis to the values and to what was expected. A few round trips far
// above the rest are cut off, or they would flatten the plot.
func scale(m Measure, all []Series, verdicts []Verdict) (a axis, step float64) {
	var values []float64
	for _, s := range all {
		for i := range s.Samples {
			if value, ok := m.of(s.Samples[i:i+1], "mean"); ok {
				values = append(values, value)
			}
		}
	}
	slices.Sort(values)
	a = axis{from: bottom, to: top}
	if n := len(values); n > 0 && m == RTT {
		a.lo, a.hi = values[0], min(values[n-1], 1.25*values[n*98/100])
	} else if n > 0 {
		a.hi = values[n-1]
	}
	for _, v := range verdicts {
		if a.hi = max(a.hi, v.Min); v.Min > 0 {
			a.lo = min(a.lo, v.Min)
		}
		if v.Max != nil {
			a.hi = max(a.hi, *v.Max)
		}
	}
	step = roundStep(max(a.hi-a.lo, a.hi/10, 0.05) / 6)
	a.lo, a.hi = max(0, math.Ceil(a.lo/step)-1)*step, (math.Floor(a.hi/step)+1)*step
	if m == Loss {
		a.hi = min(max(a.hi, 1), 100)
		step = roundStep(a.hi / 6)
	}
	return a, step
}

// trace draws the samples, with a break where there is no value. Those that share a
// column become one stroke, so a long run makes no large page.
func trace(m Measure, samples []Sample, x, y axis) (line, lost string) {
	var drawn, missing strings.Builder
	pen, end := "M", 0.0
	for len(samples) > 0 {
		column, lo, hi, anyLost := x.at(samples[0].At), math.Inf(1), math.Inf(-1), false
		if samples[0].At-end > hiccup {
			pen = "M"
		}
		for ; len(samples) > 0 && x.at(samples[0].At) < column+0.5; samples = samples[1:] {
			value, ok := m.of(samples[:1], "mean")
			if end, anyLost = samples[0].At+samples[0].Span, anyLost || !ok; ok {
				lo, hi = min(lo, y.at(value)), max(hi, y.at(value))
			}
		}
		if anyLost {
			fmt.Fprintf(&missing, "M%g %gv-8", column, bottom)
		}
		if lo > hi {
			pen = "M"
			continue
		}
		fmt.Fprintf(&drawn, "%s%g %gV%g", pen, column, lo, hi)
		if pen = "L"; m != RTT {
			fmt.Fprintf(&drawn, "H%g", x.at(end)) // it holds for its whole step
		}
	}
	return drawn.String(), missing.String()
}
