package importer

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

// A setting changes one direction of a wire.
type setting func(*Link)

func (f *nsFile) set(wires []*nsWire, settings ...setting) {
	for _, w := range wires {
		for _, set := range settings {
			set(&w.from[0])
			set(&w.from[1])
		}
	}
}

func (f *nsFile) params(a []string) setting {
	delay, rate, loss := f.delay(a[0], 1), f.rate(a[1]), f.loss(a[2], 1)
	return func(l *Link) { delay(l); rate(l); loss(l) }
}

var nsRate = regexp.MustCompile(`^\s*` + number + `([kKmMgG]?)(?:([bB])(?:ps|it)?)?\s*$`)

// rate reads NS's: bits a second, or bytes with a capital B. Emulab's * and ~ leave it open.
func (f *nsFile) rate(text string) setting {
	var rate vpn.Rate
	if m := nsRate.FindStringSubmatch(text); m != nil {
		if n, ok := parseNumber(m[1]); ok && n > 0 && m[3] == "B" {
			rate = toRate(8 * n * prefixes[strings.ToLower(m[2])])
			f.warnf(f.call.at, "read %s as bytes a second, as NS does, which is %v", source.Quote(text), rate)
		} else if ok && n > 0 {
			rate = toRate(n * prefixes[strings.ToLower(m[2])])
		}
	}
	if rate == 0 && text != "*" && text != "~" {
		f.failf("%s is not a bandwidth; write a number and kb, Mb or Gb, such as 100Mb", source.Quote(text))
	}
	return func(l *Link) { l.Rate = rate }
}

// delay reads NS's, where a bare number is seconds, and shares it among wires in a row.
func (f *nsFile) delay(text string, wires time.Duration) setting {
	delay := parseDelay(strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "s") + "s")
	if delay == nil {
		f.failf("%s is not a delay; write a number and s, ms or us, such as 10ms", source.Quote(text))
		return func(*Link) {}
	}
	*delay /= wires
	return func(l *Link) { l.Delay = delay }
}

// loss is shared among wires in a row too.
func (f *nsFile) loss(text string, wires float64) setting {
	chance, ok := parseNumber(text)
	if !ok || chance < 0 || chance > 1 {
		f.failf("%s is not a loss; write a number from 0 to 1, such as 0.01", source.Quote(text))
	}
	loss := vpn.Loss(1 - math.Pow(1-chance, 1/wires))
	return func(l *Link) { l.Loss = loss }
}

func (f *nsFile) cost(text string) setting {
	cost, err := strconv.Atoi(text)
	if err != nil || cost < 1 {
		f.warnf(f.call.at, "dropped the cost %s, which is no whole number from 1", source.Quote(text))
	}
	return func(l *Link) { l.Cost = cost }
}
