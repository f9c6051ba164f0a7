package sampler

import (
	"slices"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/tally"
)

// Clocks that differ by no more seconds than this are taken to agree. It is over half a
// coarse step, so that a call's delay seldom tips the shift back and forth.
const tolerance = 20

// Latest gives the last step, without states.
func (s *Sampler) Latest(now time.Time, req *api.LatestRequest) *api.LatestResponse {
	s.mu.Lock()
	defer s.mu.Unlock()
	answer, sheet, totals := new(api.LatestResponse), make(tally.Sheet), make(map[string]*api.VPNLoad)
	for k, track := range s.tracks {
		switch t := track.latest; {
		case k.Link == 0:
		case uint32(k.ID) == req.VpnId && s.until-tally.Fine >= birth(now, req.AgeMs):
			t.Sent, t.Answered, t.RoundTrip = track.probes.Sent, track.probes.Answered, track.probes.RoundTrip
			sheet.Join(k, tally.Log{}.With(0, t))
		case req.Totals && k.Class == "" && t.Bytes+t.Drops > 0:
			if totals[k.Name] == nil {
				totals[k.Name] = &api.VPNLoad{Vpn: k.Name}
				answer.Vpns = append(answer.Vpns, totals[k.Name])
			}
			totals[k.Name].Rate += max(t.Rate(), 0)
			totals[k.Name].Drops += float64(t.Drops) / tally.Fine
		}
	}
	if answer.Tracks = sheet.Tracks(); req.VpnId == 0 {
		answer.Links = s.links
	}
	return answer
}

// Steps gives what has been sampled since a time, on the controller's clock.
func (s *Sampler) Steps(now time.Time, req *api.StepsRequest) *api.StepsResponse {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ahead := time.Unix(req.Now, 0).Sub(now); (ahead - time.Duration(s.shift)*time.Second).Abs() > tolerance*time.Second {
		s.shift = int64(ahead.Round(tally.Coarse * time.Second).Seconds())
	}
	until, step := s.until, max(req.StepSeconds, tally.Fine)
	if !req.Unfinished {
		until = tally.Floor(until, min(step, tally.Coarse))
	}
	sheet, first := make(tally.Sheet), req.Since-s.shift
	if req.Cursor <= s.until { // or it is of a daemon before, whose clock was ahead
		first = max(first, req.Cursor)
	}
	for k, t := range s.tracks {
		if req.VpnId != 0 && req.VpnId != uint32(k.ID) || req.VirtualLink != uint32(k.Link) && (req.VirtualLink != 0 || !k.Lasts()) {
			continue
		}
		since := first
		if age, ok := req.AgesMs[uint32(k.ID)]; ok {
			since = max(since, birth(now, age))
		}
		log := t.fine
		if since < s.until-tally.FineKept {
			log = slices.Concat(t.coarse, t.fine)
		}
		shifted := tally.LogOf(log.Steps(since, until, tally.Fine), s.shift)
		sheet.Join(k, tally.LogOf(shifted.Steps(0, until+s.shift, step), 0))
	}
	return &api.StepsResponse{Tracks: sheet.Tracks(), Until: max(until+s.shift, req.Since), Cursor: until}
}

// birth is the first second that a VPN of an age has had to itself.
func birth(now time.Time, ageMs int64) int64 { return (now.UnixMilli()-ageMs)/1000 + 1 }
