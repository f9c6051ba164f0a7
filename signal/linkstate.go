package signal

import (
	"sync"

	"github.com/vns-router/vns/internal/linkstate"
	"github.com/vns-router/vns/vpn"
)

// A LinkState is one router's knowledge of which links are down, anywhere in the
// network. Each router speaks for its own ends, and neighbours pass on what they
// know. It is safe for concurrent use.
type LinkState struct {
	state       *linkstate.State
	informed    chan struct{}
	setInformed func()
}

// NewLinkState returns the named router's, with every link up. It calls changed,
// which must not block, whenever Down may have a new answer.
func NewLinkState(self string, changed func()) *LinkState {
	informed := make(chan struct{})
	return &LinkState{linkstate.New(self, changed), informed, sync.OnceFunc(func() { close(informed) })}
}

// Set takes the plan, and the sorted names of the router's own links that are down.
func (s *LinkState) Set(p *vpn.Plan, down []string) { s.state.Set(p, down) }

// SetDrills takes the virtual links that end on this router and are down on purpose.
func (s *LinkState) SetDrills(links []vpn.VirtualLinkID) { s.state.SetDrills(links) }

// SetChange tells everybody which change the router has committed, and whether it
// has been confirmed. That is how the rest can follow if the controller dies half
// way through.
func (s *LinkState) SetChange(change string, confirmed bool) { s.state.SetChange(change, confirmed) }

// Heard reports whether any router is known to have committed a change, and to
// have had it confirmed.
func (s *LinkState) Heard(change string) (committed, confirmed bool) { return s.state.Heard(change) }

// Informed is closed once a neighbour has told all that it knows.
func (s *LinkState) Informed() <-chan struct{} { return s.informed }

// Down returns the links that the router at either end says are down, and the
// virtual links that are down for a drill.
func (s *LinkState) Down() (links map[string]bool, drills map[vpn.VirtualLinkID]bool) {
	return s.state.Down()
}
