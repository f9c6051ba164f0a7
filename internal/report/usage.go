package report

import (
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
)

// VPN prints a VPN's availability, and the use of each direction of its virtual links.
func VPN(w io.Writer, r *api.VPNReport) error {
	title := "VPN " + r.Vpn
	if r.Description != "" {
		title += " (" + plain(r.Description) + ")"
	}
	summary := "Its availability was not measured in this time."
	if r.Availability >= 0 {
		summary = fmt.Sprintf("Available for %s of the %s measured.", kept(r.Availability), duration(r.MeasuredSeconds))
	}
	if r.DrillSeconds > 0 {
		summary += fmt.Sprintf(" Drills cut a site off for %s more.", duration(r.DrillSeconds))
	}
	var rows [][]string
	for _, l := range r.VirtualLinks {
		rows = append(rows, []string{
			fmt.Sprint(l.VirtualLink), strings.Join(l.Between, ">"), rate(l.Guaranteed), duration(l.MeasuredSeconds),
			measured(l.Bytes, func(n float64) string { return scaled(n, "B") }), measured(l.MeanRate, rate), measured(l.PeakRate, rate), measured(l.Drops, whole),
			measured(l.Availability, kept), measured(l.GuaranteeKept, kept), measured(l.RttMs, roundTrip), measured(l.Loss, loss),
		})
	}
	var p page
	p.lines(fmt.Sprintf("%s, from %s until %s.", title, r.Since, r.Until), summary)
	p.table("NO.|VIRTUAL LINK|GUARANTEED|MEASURED|SENT|MEAN|PEAK|DROPS|AVAILABLE|GUARANTEE KEPT|ROUND TRIP|LOSS", rows)
	return p.print(w)
}

func measured(n float64, format func(float64) string) string {
	if n < 0 {
		return "-"
	}
	return format(n)
}

// kept rounds down, so that only a whole is 100%.
func kept(n float64) string { return number(math.Floor(n*1e5+1e-6)/1e3) + "%" }

// loss rounds up, so that only none is 0%.
func loss(n float64) string { return number(math.Abs(math.Ceil(n*1e4-1e-6))/1e2) + "%" }

func roundTrip(ms float64) string { return fmt.Sprintf("%.1fms", ms) }

func number(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

func duration(seconds float64) string {
	const day = 24 * time.Hour
	switch d := time.Duration(seconds) * time.Second; {
	case d >= day:
		return fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour)
	case d >= time.Hour:
		return fmt.Sprintf("%dh%dm", d/time.Hour, d%time.Hour/time.Minute)
	default:
		return d.String()
	}
}

// plain keeps text from steering a terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, text)
}

// CSV prints a row for each direction of each virtual link, as in RFC 4180. A VPN
// that has none gets one row all the same.
func CSV(w io.Writer, r *api.VPNReport) error {
	cells := func(numbers ...float64) (all []string) {
		for _, n := range numbers {
			if all = append(all, ""); n >= 0 {
				all[len(all)-1] = number(n)
			}
		}
		return all
	}
	rows := [][]string{strings.Fields(`vpn description since until vpn_measured_seconds vpn_drill_seconds vpn_availability virtual_link from to
		guaranteed measured_seconds drill_seconds bytes mean_rate peak_rate drops availability guarantee_kept rtt_ms loss`)}
	add := func(link ...string) {
		row := append([]string{inert(r.Vpn), inert(r.Description), r.Since, r.Until}, cells(r.MeasuredSeconds, r.DrillSeconds, r.Availability)...)
		rows = append(rows, append(append(row, link...), make([]string, len(rows[0])-len(row)-len(link))...))
	}
	for _, l := range r.VirtualLinks {
		add(append([]string{fmt.Sprint(l.VirtualLink), inert(l.Between[0]), inert(l.Between[1])},
			cells(l.Guaranteed, l.MeasuredSeconds, l.DrillSeconds, l.Bytes, l.MeanRate, l.PeakRate, l.Drops, l.Availability, l.GuaranteeKept, l.RttMs, l.Loss)...)...)
	}
	if len(r.VirtualLinks) == 0 {
		add()
	}
	out := csv.NewWriter(w)
	out.UseCRLF = true
	return out.WriteAll(rows)
}

// inert puts an apostrophe before whatever a spreadsheet might take for a formula. That
// includes what follows a semicolon, a tab or a line's end, at which some split cells
// whatever the quotes say.
func inert(text string) string {
	var out strings.Builder
	for text != "" {
		end := strings.IndexAny(text, ";\t\r\n") + 1
		if end == 0 {
			end = len(text)
		}
		bare := strings.TrimLeftFunc(norm.NFKC.String(text[:end]), func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) || r == '"' })
		if strings.IndexAny(bare, "=+-@−") == 0 || out.Len() == 0 && strings.IndexAny(text, "\t\r\n") == 0 {
			out.WriteByte('\'')
		}
		out.WriteString(text[:end])
		text = text[end:]
	}
	return out.String()
}
