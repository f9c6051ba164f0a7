package main

import (
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
)

func reportCommand() *cobra.Command {
	var request api.VPNReportRequest
	var asCSV bool
	cmd := query[*api.VPNReport]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.VPNReport, error) {
			request.Vpn = args[0]
			return c.Report(ctx, &request)
		},
		text: func(w io.Writer, r *api.VPNReport) error {
			if asCSV {
				return report.CSV(w, r)
			}
			return report.VPN(w, r)
		},
	}.command(&cobra.Command{
		Use:   "report VPN",
		Short: "Show a VPN's usage, availability and guarantees kept",
		Long: `Sums up what routers have measured of a VPN, by default in the last 30 days. A TIME
is in RFC 3339, or the start of a day or a month in UTC, or a span before now
such as 90m, 12h, 7d or 2w. Figures are kept for 400 days.`,
		Example: "  vns report acme\n  vns report acme --since 7d\n  vns report acme --since 2026-01 --until 2026-02 --csv",
		Args: cobra.MatchAll(cobra.ExactArgs(1), func(cmd *cobra.Command, _ []string) error {
			if asJSON, _ := cmd.Flags().GetBool("json"); asJSON && asCSV {
				return errors.New("give --json or --csv, not both")
			}
			return nil
		}),
	})
	cmd.Flags().Var((*timeFlag)(&request.Since), "since", "start at `TIME` (default 30 days before --until)")
	cmd.Flags().Var((*timeFlag)(&request.Until), "until", "end at `TIME` (default now)")
	cmd.Flags().BoolVar(&asCSV, "csv", false, "print CSV")
	return cmd
}

// A timeFlag holds a time as the API takes it.
type timeFlag string

func (f *timeFlag) String() string { return string(*f) }
func (f *timeFlag) Type() string   { return "time" }

func (f *timeFlag) Set(text string) error {
	t, err := parseTime(text, time.Now())
	*f = timeFlag(t.UTC().Format(time.RFC3339))
	return err
}

func parseTime(text string, now time.Time) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly, "2006-01"} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	for unit, days := range map[string]int{"d": 1, "w": 7} {
		number, ok := strings.CutSuffix(text, unit)
		if n, err := strconv.ParseUint(number, 10, 16); ok && err == nil {
			return now.UTC().AddDate(0, 0, -days*int(n)), nil
		}
	}
	if span, err := time.ParseDuration(text); err == nil && span >= 0 {
		return now.Add(-span), nil
	}
	return now, errors.New("write a time like 2026-01-31T12:00:00Z, a day like 2026-01-31, a month like 2026-01, or a span like 12h or 7d")
}
