package experiment

import "time"

// ResultVersion is that of the JSON.
const ResultVersion = 1

// A Mode says where a result comes from.
type Mode string

// The modes.
const (
	InLab     Mode = "lab"
	Live      Mode = "live"
	Simulated Mode = "simulation"
)

// A Result is all that a run has measured. Its times are seconds from the start.
type Result struct {
	Version     int      `json:"version"`
	Title       string   `json:"title"`
	Description string   `json:"description,omitzero"`
	Mode        Mode     `json:"mode"`
	Started     string   `json:"started,omitzero"` // RFC 3339; a simulation has none
	Duration    float64  `json:"duration"`
	VPNs        []string `json:"vpns"`
	Passed      bool     `json:"passed"`

	Problems    []string      `json:"problems"` // what kept the run from going as written; any one fails it
	Notes       []string      `json:"notes"`    // what else a reader of the figures must know
	Verdicts    []Verdict     `json:"expectations"`
	Events      []Happening   `json:"events"` // those of the experiment, as far as the run got
	Convergence []Convergence `json:"convergence"`
	Paths       []Path        `json:"paths"`
	Series      []Series      `json:"series"` // one for each flow, in their order
}

// A Happening is an event as it took place.
type Happening struct {
	Text    string  `json:"text"`
	Planned float64 `json:"planned"`
	At      float64 `json:"at"`   // when it was begun
	Done    float64 `json:"done"` // when it was known to be in force
}

// A Convergence is how long a VPN took to settle after an event. A run times that
// to the end of the last loss, and a simulation to the last change of a route.
type Convergence struct {
	Event   int     `json:"event"` // an index of Events
	VPN     string  `json:"vpn"`
	Seconds float64 `json:"seconds"`
	Settled bool    `json:"settled"` // before the next event or the end
}

// A Path is the way from one site to another, for as long as it is known to have held.
type Path struct {
	VPN     string    `json:"vpn"`
	Sites   [2]string `json:"sites"`
	From    float64   `json:"from"`
	Until   float64   `json:"until"`
	Nodes   []string  `json:"nodes"` // as far as it goes
	Reached bool      `json:"reached"`
	Delay   float64   `json:"delay_ms,omitzero"` // one way; only a simulation knows it
}

// A Series is what one flow has measured.
type Series struct {
	Traffic  string    `json:"traffic"`
	VPN      string    `json:"vpn"`
	Protocol Protocol  `json:"protocol"`
	Sites    [2]string `json:"sites"`
	Samples  []Sample  `json:"samples"` // in order of time
}

// A Sample is one ping, or one step of TCP or UDP. Where nothing was measured there
// is none, which is not the same as one in which nothing arrived.
type Sample struct {
	At       float64 `json:"at"`
	Span     float64 `json:"span"`              // the interval or the step
	Sent     int     `json:"sent,omitzero"`     // pings or datagrams
	Received int     `json:"received,omitzero"` // of those, whenever they arrived
	Bytes    int64   `json:"bytes,omitzero"`    // of UDP's payload among those, or that TCP had acknowledged
	RTT      float64 `json:"rtt_ms,omitzero"`   // of a ping that was answered
}

// A Verdict says whether an expectation was met.
type Verdict struct {
	Line     int      `json:"line"`
	Traffic  string   `json:"traffic"`
	VPN      string   `json:"vpn"`
	From     float64  `json:"from"`
	Until    float64  `json:"until"`
	Measure  Measure  `json:"measure"`
	Expected string   `json:"expected"`
	Measured string   `json:"measured"`
	Value    *float64 `json:"value,omitzero"` // in the measure's unit, if it has one and was measured
	Min      float64  `json:"min,omitzero"`
	Max      *float64 `json:"max,omitzero"`
	Met      bool     `json:"met"`
}

// NewResult returns a result in which each flow has a series without samples.
func (e *Experiment) NewResult(mode Mode) *Result {
	r := &Result{
		Version: ResultVersion, Title: e.Title, Description: e.Description, Mode: mode, Duration: e.Duration.Seconds(), VPNs: append([]string{}, e.VPNs...),
		Problems: []string{}, Notes: []string{}, Verdicts: []Verdict{}, Events: []Happening{}, Convergence: []Convergence{}, Paths: []Path{}, Series: []Series{},
	}
	for _, f := range e.Flows {
		r.Series = append(r.Series, Series{f.Name, f.VPN, f.Protocol, [2]string{f.Sites[0].Name, f.Sites[1].Name}, []Sample{}})
	}
	return r
}

// Milliseconds is the unit of round trips and delays.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (s Sample) arrived() bool { return s.Received > 0 || s.Bytes > 0 }

func (s Sample) throughput() float64 { return float64(s.Bytes) * 8 / s.Span }
