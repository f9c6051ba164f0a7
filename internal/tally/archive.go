package tally

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
)

// Figures pass down these levels as they age. They are written once to each, and no page is written twice.
var levels = [...]struct{ step, span, kept int64 }{
	{Stored, FoldEvery, 2 * day},
	{4 * hour, day, 32 * day},
	{day, 16 * day, Kept},
}

// In seconds.
const (
	Stored    = 10 * 60  // the shortest step in an archive
	FoldEvery = 4 * hour // how often an archive should get a page
	Kept      = 400 * day
)

// Resolution is the length of an archive's steps at an age.
func Resolution(age int64) int64 {
	for _, level := range levels {
		if age <= level.kept {
			return level.step
		}
	}
	return day
}

// A Page names a part of an archive, which has nothing later than End.
type Page struct {
	Level int
	End   int64
}

// An Archive is one VPN's past.
type Archive map[Page]Sheet

// Fold adds a page, and moves on those that have aged. It returns the pages that
// have changed, with nil for those that have gone.
func (a Archive) Fold(recent Sheet, now int64) (changed Archive) {
	changed = make(Archive)
	add := func(to Page, s Sheet) {
		joined := make(Sheet)
		for _, part := range []Sheet{a[to], s} {
			for k, l := range part {
				if k.Class == "" || to.Level < len(levels)-1 {
					joined.Join(k, l)
				}
			}
		}
		if joined = joined.Since(0, levels[to.Level].step); len(joined) > 0 {
			a[to], changed[to] = joined, joined
		}
	}
	add(Page{0, now}, recent)
	for i, level := range levels {
		next, ripe := min(i+1, len(levels)-1), make(map[Page]Sheet)
		for p, s := range a {
			to := Page{next, Floor(p.End, levels[next].span) + levels[next].span - 1}
			if p.Level != i || to.End+level.kept >= now {
				continue
			}
			delete(a, p)
			if changed[p] = nil; ripe[to] == nil {
				ripe[to] = make(Sheet)
			}
			ripe[to].Add(s)
		}
		for to, s := range ripe {
			if i < next {
				add(to, s.withEdgesJoined())
			}
		}
	}
	return changed
}

// withEdgesJoined puts what the VPN's edges have seen under one key, which has no From.
// Longer steps could not tell whether two edges were cut off at the same time.
func (s Sheet) withEdgesJoined() Sheet {
	type view struct{ edges, expected, up, down, drill uint64 }
	var all Key
	out, views := maps.Clone(s), make(map[int64]view)
	for k, l := range s {
		if k.Link != 0 || k.From == "" {
			continue
		}
		all.VPN = k.VPN
		delete(out, k)
		for at, t := range l.Steps(0, math.MaxInt64, Stored) {
			v, up := views[at], less(t.Measured, t.Down+t.Drill)
			if v.edges > 0 {
				up = min(up, v.up)
			}
			views[at] = view{v.edges + 1, max(v.expected, t.Edges), up, max(v.down, t.Down), max(v.drill, t.Drill)}
		}
	}
	steps := make(map[int64]Tally)
	for at, v := range views {
		if v.edges < v.expected { // one edge can tell that a VPN is down, but it takes all to tell that it is up
			v.up = 0
		}
		steps[at] = Tally{Measured: v.up + v.down + v.drill, Down: v.down, Drill: v.drill}
	}
	if len(steps) > 0 {
		out[all] = append(LogOf(steps, 0), s[all]...)
	}
	return out
}

const (
	format      = 1
	largestPage = 512 << 20
)

// Marshal returns s as it is stored: the format as a byte, and then an [api.StepsResponse] in gzip.
func (s Sheet) Marshal() []byte {
	data, err := proto.Marshal(&api.StepsResponse{Tracks: s.Tracks()})
	if err != nil {
		panic(err) // its names have come by protobuf
	}
	out := bytes.NewBuffer([]byte{format})
	z := gzip.NewWriter(out)
	_, _ = z.Write(data) // a buffer takes all
	_ = z.Close()
	return out.Bytes()
}

// ErrNewer is wrapped for a format that only a later release reads.
var ErrNewer = errors.New("upgrade vns")

// Unmarshal reads what Marshal has written.
func Unmarshal(data []byte) (Sheet, error) {
	if len(data) == 0 || data[0] == 0 {
		return nil, errors.New("it has no format version")
	} else if data[0] > format {
		return nil, fmt.Errorf("it has format %d, and this release reads %d; %w", data[0], format, ErrNewer)
	}
	z, err := gzip.NewReader(bytes.NewReader(data[1:]))
	if err != nil {
		return nil, err
	}
	if data, err = io.ReadAll(io.LimitReader(z, largestPage)); err != nil {
		return nil, err
	}
	var stored api.StepsResponse
	err = proto.Unmarshal(data, &stored)
	return SheetOf(stored.Tracks), err
}
