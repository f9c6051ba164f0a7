package tally

import (
	"encoding/binary"
	"maps"
	"slices"
)

// The lengths of steps, in seconds. Each starts at a multiple of its length since 1970.
const (
	Fine   = 5
	Coarse = 30

	// A router keeps each kind for this long.
	FineKept   = 15 * 60
	CoarseKept = 3 * hour

	hour = 60 * 60
	day  = 24 * hour
)

// Floor returns the start of the step that holds a time.
func Floor(at, step int64) int64 { return at - at%step }

// A Log is tallies, each with the start of its step. Most of their fields are zero, so each is
// varints: the start, a bit for each field that is not, and those fields. Logs may be
// joined end to end, and tallies that have the same start then add up.
type Log []byte

// With appends a tally, unless it is empty.
func (l Log) With(at int64, t Tally) Log {
	var present uint64
	for i, field := range t.fields() {
		present |= min(*field, 1) << i
	}
	if present == 0 {
		return l
	}
	l = binary.AppendUvarint(binary.AppendVarint(l, at), present)
	for _, field := range t.fields() {
		if *field != 0 {
			l = binary.AppendUvarint(l, *field)
		}
	}
	return l
}

// first passes over fields that a later release has added. It fails at the end, and at damage.
func (l Log) first() (at int64, t Tally, rest Log, ok bool) {
	at, n := binary.Varint(l)
	next := func() (v uint64) {
		if n > 0 {
			l = l[n:]
			v, n = binary.Uvarint(l)
		}
		return v
	}
	fields := t.fields()
	for i, present := 0, next(); present != 0; i, present = i+1, present>>1 {
		if present&1 == 0 {
			continue
		} else if v := next(); i < len(fields) {
			*fields[i] = v
		}
	}
	return at, t, l[max(n, 0):], n > 0
}

// All yields each tally with its start.
func (l Log) All(yield func(int64, Tally) bool) {
	for {
		at, t, rest, ok := l.first()
		if l = rest; !ok || !yield(at, t) {
			return
		}
	}
}

// Cut splits a log that is in order before the first tally that starts at a time or later.
func (l Log) Cut(time int64) (before, after Log) {
	for after = l; ; {
		at, _, rest, ok := after.first()
		if !ok || at >= time {
			return slices.Clip(l[:len(l)-len(after)]), after
		}
		after = rest
	}
}

// Steps adds up the tallies that start from since and before until, in steps of a length.
func (l Log) Steps(since, until, step int64) map[int64]Tally {
	steps := make(map[int64]Tally)
	for at, t := range l.All {
		if at >= since && at < until {
			steps[Floor(at, step)] = steps[Floor(at, step)].Plus(t)
		}
	}
	return steps
}

// LogOf returns the steps in order, each later by shift.
func LogOf(steps map[int64]Tally, shift int64) (l Log) {
	for _, at := range slices.Sorted(maps.Keys(steps)) {
		l = l.With(at+shift, steps[at])
	}
	return l
}

// Sum adds up all of l.
func (l Log) Sum() (sum Tally) {
	for _, t := range l.All {
		sum = sum.Plus(t)
	}
	return sum
}
