package vpn

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

const (
	minRate     Rate = 8_000
	maxRate     Rate = 34_000_000_000 // HFSC's curves are 32-bit bytes a second
	maxInternal Rate = 10_000_000_000_000

	percentDigits = 6
	whole         = 100_000_000 // 100%, with that many decimals
)

// A Share is a rate, or a part of some capacity. The zero Share is none.
type Share struct {
	Rate Rate
	Part uint64 // in millionths of a percent
}

// Of rounds down, so that parts that add up to the whole always fit.
func (s Share) Of(capacity Rate) Rate {
	hi, lo := bits.Mul64(uint64(capacity), s.Part)
	part, _ := bits.Div64(hi, lo, whole)
	return s.Rate + Rate(part)
}

// String writes s as a network file would: 10Mbit or 12.5%.
func (s Share) String() string {
	if s.Part == 0 {
		return s.Rate.String()
	}
	return strconv.FormatFloat(float64(s.Part)/(whole/100), 'f', -1, 64) + "%"
}

// MarshalText implements [encoding.TextMarshaler].
func (s Share) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what a network file can have as a bandwidth.
func (s *Share) UnmarshalText(text []byte) (err error) {
	if *s, err = parseShare(strings.TrimSpace(string(text))); err != nil {
		return fmt.Errorf("%s %w", source.Quote(string(text)), err)
	}
	return nil
}

func parseShare(text string) (Share, error) {
	number, ok := strings.CutSuffix(text, "%")
	if !ok {
		rate, err := parseRateWithin(text, minRate, maxRate)
		return Share{Rate: rate}, err
	}
	part, err := parseDecimal(strings.TrimSpace(number), percentDigits)
	if err != nil || part == 0 || part > whole {
		return Share{}, errNotPart
	}
	return Share{Part: part}, nil
}

// readShare reads a rate or a percentage.
func readShare(v source.Value) Share {
	text, ok := v.Text("10Mbit")
	if !ok {
		return Share{}
	}
	s, err := parseShare(text)
	if errors.Is(err, errNotPart) {
		v.Errorf("%s can't be %s; %s", v.Label(), v, writePart)
	} else if err != nil {
		v.Errorf("%s %s %v", v.Label(), v, err)
	}
	return s
}

// readRate reads a rate from lo to hi, or returns 0.
func readRate(v source.Value, lo, hi Rate) Rate {
	text, ok := v.Text("10Mbit")
	if !ok {
		return 0
	}
	rate, err := parseRateWithin(text, lo, hi)
	if err != nil {
		v.Errorf("%s %s %v", v.Label(), v, err)
	}
	return rate
}

func parseRateWithin(text string, lo, hi Rate) (Rate, error) {
	switch rate, err := parseRate(text); {
	case err != nil:
		return 0, err
	case rate < lo:
		return 0, fmt.Errorf("is too low; the least is %v", lo)
	case rate > hi:
		return 0, fmt.Errorf("is too high; the most is %v", hi)
	default:
		return rate, nil
	}
}

const writePart = "write a percentage above 0 and up to 100, such as 40% or 12.5%"

// These complete a sentence that starts with the rate.
var (
	errNotRate  = errors.New("is not a rate; write a number and kbit, Mbit or Gbit, such as 10Mbit")
	errNotPart  = errors.New("is no share; " + writePart)
	errComma    = errors.New("has a comma; write a point for decimals and nothing between thousands, as in 1.5Mbit or 1500kbit")
	errFraction = errors.New("has a fraction of a bit; round it")
)

// parseRate reads a rate exactly. One too large to hold is the largest Rate.
func parseRate(text string) (Rate, error) {
	if strings.Contains(text, ",") {
		return 0, errComma
	}
	unit := strings.TrimLeft(text, "0123456789.")
	number := text[:len(text)-len(unit)]
	unit = strings.TrimSpace(unit)
	digits := 0
	if unit != "" {
		if i := strings.IndexByte("kKmMgGtT", unit[0]); i >= 0 {
			digits, unit = 3*(i/2+1), unit[1:]
		}
	}
	n, err := parseDecimal(number, digits)
	if unit == "" && digits == 0 && !errors.Is(err, errNotRate) {
		if err == nil && Rate(n) >= minRate {
			return 0, fmt.Errorf("has no unit; write %v if it is bits a second", Rate(n))
		}
		return 0, fmt.Errorf("has no unit; write %skbit, %[1]sMbit or %[1]sGbit", number)
	}
	if err != nil {
		return 0, err
	}
	switch strings.ToLower(unit) {
	case "", "bit", "bits", "bit/s", "bits/s", "bitps":
		return Rate(n), nil
	case "b", "bps", "b/s":
		if unit[0] == 'b' {
			return Rate(n), nil
		}
		fallthrough
	case "byte", "bytes", "byte/s", "bytes/s":
		return 0, fmt.Errorf("could be bits or bytes; write %v, or %v if you mean bytes", Rate(n), Rate(min(n, math.MaxUint64/8)*8))
	}
	return 0, errNotRate
}

// parseDecimal returns number × 10^digits, which must be whole. It saturates.
func parseDecimal(number string, digits int) (uint64, error) {
	integer, fraction, _ := strings.Cut(number, ".")
	if all := integer + fraction; all == "" || strings.Trim(all, "0123456789") != "" {
		return 0, errNotRate
	}
	if fraction = strings.TrimRight(fraction, "0"); len(fraction) > digits {
		return 0, errFraction
	}
	// Only the range can be wrong by now, and then n is the largest there is.
	n, _ := strconv.ParseUint("0"+integer+fraction+strings.Repeat("0", digits-len(fraction)), 10, 64)
	return n, nil
}
