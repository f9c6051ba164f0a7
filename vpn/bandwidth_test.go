package vpn

import (
	"math"
	"testing"
)

func TestParseRate(t *testing.T) {
	for want, texts := range map[Rate][]string{
		10e6:           {"10Mbit", "10 Mbps", "10mbit", "10Mb/s", "10M", "0.01Gbit", "10MBIT", "10 Mbit/s", "010.000m", ".00001T", "10000000bit"},
		4_294_967_297:  {"4.294967297Gbit"},
		8200:           {"8.2k"},
		math.MaxUint64: {"18446744073709551616bit", "99999999999999999999999T"},
	} {
		for _, text := range texts {
			if got, err := parseRate(text); got != want || err != nil {
				t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
			}
		}
	}
}

func TestParseRateRefuses(t *testing.T) {
	for want, texts := range map[string][]string{
		"has no unit; write 10kbit, 10Mbit or 10Gbit":                       {"10"},
		"has no unit; write 1.5kbit, 1.5Mbit or 1.5Gbit":                    {"1.5"},
		"has no unit; write 10Mbit if it is bits a second":                  {"10000000"},
		"could be bits or bytes; write 10Mbit, or 80Mbit if you mean bytes": {"10MB", "10MBps", "10 MB/s", "10MBPS", "10mbyte"},
		errComma.Error():    {"1,5Mbit", "1,000kbit"},
		errFraction.Error(): {"0.5bit", "1.0001k"},
		errNotRate.Error():  {"", "M", ".M", "-1M", "1e6", "1.2.3M", "10Mibit", "10 000kbit", "10Mbit each", "１０M"},
	} {
		for _, text := range texts {
			if _, err := parseRate(text); err == nil || err.Error() != want {
				t.Errorf("%q: got %v; want %s", text, err, want)
			}
		}
	}
}

func TestRateString(t *testing.T) {
	for rate, want := range map[Rate]string{0: "0bit", 100: "100bit", 1000: "1kbit", 43_450_000: "43.45Mbit", 10e9: "10Gbit", 1e9 + 1: "1.000000001Gbit"} {
		equal(t, rate.String(), want)
	}
}

func FuzzParseRate(f *testing.F) {
	for _, text := range []string{"10Mbit", "0.01 Gb/s", "10MB", "18446744073709551615bit"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if rate, err := parseRate(text); err == nil {
			if again, err := parseRate(rate.String()); again != rate || err != nil {
				t.Errorf("%q is %v, which reads back as %d, %v", text, rate, again, err)
			}
		}
	})
}
