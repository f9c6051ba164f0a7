package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/report"
)

func FuzzTime(f *testing.F) {
	now := time.Date(2026, 3, 15, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"2026-01-31T12:00:00+02:00": "01-31 10:00", "2026-01-31": "01-31 00:00", "2026-02": "02-01 00:00",
		"90m": "03-15 10:30", "7d": "03-08 12:00", "2w": "03-01 12:00", "-1h": "", "-1d": "", "7": "", "2026-13": "", "d": "", "": "",
	} {
		if got, err := parseTime(text, now); (err != nil) != (want == "") || err == nil && got.UTC().Format("01-02 15:04") != want {
			f.Errorf("%q gives %v, %v", text, got, err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := parseTime(text, now); err == nil && got.After(now) && !strings.Contains(text, "-") {
			t.Errorf("the span %q ends in the future", text)
		}
	})
}

func FuzzKeys(f *testing.F) {
	const typed = "j\x1b[A\x1bOB\x1b[6~\x1b[1;5H?é\r\x1b"
	if got := parseKeys(typed); !slices.Equal(got, []report.Key{report.Down, report.Up, report.Down, report.PageDown, report.Open, report.Back}) {
		f.Errorf("got %v", got)
	}
	f.Add(typed + "[1")
	f.Fuzz(func(t *testing.T, typed string) {
		if keys := parseKeys(typed); len(keys) > len(typed) || slices.Contains(keys, "") {
			t.Errorf("got %q", keys)
		}
	})
}

func TestReportsFlagsAreCheckedFirst(t *testing.T) {
	for flags, want := range map[string]string{"--since monday": "a span like 12h or 7d", "--json --csv": "not both"} {
		if out, complaint, status := vns(t, strings.Fields("report acme "+flags)...); out != "" || status != 2 || !strings.Contains(complaint, want) {
			t.Errorf("%s: got %q, %q and status %d", flags, out, complaint, status)
		}
	}
}
