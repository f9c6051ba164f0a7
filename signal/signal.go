// Package signal carries the messages of the control plane: plans from the
// controller to routers, and the state of links between routers.
//
// It leaves connections to its callers. They must authenticate every peer, and
// open each handler only to those whom its documentation names.
package signal

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/vns-router/vns/signal/internal/wire"
	"github.com/vns-router/vns/vpn"
)

// A Peer is a way to reach a router or the controller.
type Peer struct {
	Client *http.Client
	URL    string
}

// An Order is a plan, and the revision that it belongs to.
type Order struct {
	Revision uint32    `json:"revision"`
	Plan     *vpn.Plan `json:"plan"`
}

// Digest is equal for plans that are equal.
func Digest(p *vpn.Plan) string {
	return fmt.Sprintf("%x", sha256.Sum256(encode(p)))
}

func encode(p *vpn.Plan) []byte {
	data, err := json.Marshal(p)
	if err != nil {
		panic(err) // a plan is plain data
	}
	return data
}

func (o Order) toWire() *wire.Plan {
	return &wire.Plan{Revision: o.Revision, Json: encode(o.Plan)}
}

func fromWire(m *wire.Plan) (Order, error) {
	o := Order{m.Revision, new(vpn.Plan)}
	if err := json.Unmarshal(m.Json, o.Plan); err != nil {
		return Order{}, fmt.Errorf("reading a plan: %w", err)
	}
	return o, nil
}
