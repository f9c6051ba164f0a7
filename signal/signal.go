// Package signal carries the messages of the control plane: plans from the
// controller to routers, the state of links between routers, and each VPN's RSVP.
//
// But for RSVP's, it leaves connections to its callers. They must authenticate every peer, and
// open each handler only to those whom its documentation names.
package signal

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/vns-router/vns/vpn"
)

// A Peer is a way to reach a router or the controller.
type Peer struct {
	Client *http.Client
	URL    string
}

// An Order tells a router to change its plan.
type Order struct {
	Change   string    `json:"change"` // unique to one try at making a revision
	Revision uint32    `json:"revision"`
	Plan     *vpn.Plan `json:"plan"`

	// Moved are the virtual links that keep both paths for a while, provided that
	// the plan which this one replaces has the digest Follows.
	Follows string              `json:"follows,omitzero"`
	Moved   []vpn.VirtualLinkID `json:"moved,omitempty"`

	// Confirm is how long the router waits, from the commit, before it goes back
	// by itself. 0 is for good.
	Confirm time.Duration `json:"confirm,omitzero"`
}

// Advice tells a router how things stand, and so settles whatever it missed.
type Advice struct {
	// Busy means that a change is under way, and that only Revoked, and newer Drills,
	// Deployments and RemoteUsers, count.
	Busy bool `json:"busy,omitzero"`

	Digest   string `json:"digest"`            // of the plan that the router should hold
	Order    *Order `json:"order,omitzero"`    // if it is known to hold another
	OnTrial  bool   `json:"on_trial,omitzero"` // that plan still awaits confirmation
	Switched bool   `json:"switched,omitzero"` // no router sends on an old path any more

	// Revoked gives, by router, the last enrolment whose certificates are void.
	Revoked map[string]uint64 `json:"revoked,omitempty"`
	Drills  Drills            `json:"drills,omitzero"`

	Deployments *Deployments `json:"deployments,omitzero"`  // unless the router has them
	RemoteUsers *RemoteUsers `json:"remote_users,omitzero"` // likewise
}

// Deployments are the delegates that tenants have added to a router's VPNs.
type Deployments struct {
	Version uint64       `json:"version"`       // grows
	All     []Deployment `json:"all,omitempty"` // a later one may replace an earlier
}

// A Deployment is one of those.
type Deployment struct {
	VPN   string   `json:"vpn"`
	Nodes []string `json:"nodes,omitzero"` // that have it so far, while it is rolled out; nil for all
	vpn.Delegate
}

// Digest is equal for equal deployments, whatever their version, and empty for none.
func (d *Deployments) Digest() string {
	if d == nil || len(d.All) == 0 {
		return ""
	}
	return fmt.Sprintf("%x", sha256.Sum256(encode(d.All)))
}

// RemoteUsers are the WireGuard clients that a router lets in, or has routes to.
type RemoteUsers struct {
	Version uint64     `json:"version"` // grows
	All     []Entrance `json:"all,omitempty"`
}

// An Entrance is a node with remote users. Only its own router gets the port and keys.
type Entrance struct {
	VPN   string       `json:"vpn"`
	Node  string       `json:"node"`
	Port  uint16       `json:"port,omitzero"`
	Users []RemoteUser `json:"users"`
}

// A RemoteUser is one of those.
type RemoteUser struct {
	PublicKey []byte       `json:"public_key,omitempty"`
	Addresses []netip.Addr `json:"addresses"`
}

// Digest is equal for equal users, whatever their version, and empty for none.
func (u *RemoteUsers) Digest() string {
	if u == nil || len(u.All) == 0 {
		return ""
	}
	return fmt.Sprintf("%x", sha256.Sum256(encode(u.All)))
}

// Drills are the virtual links that end on a router, and are down on purpose.
type Drills struct {
	Version uint64              `json:"version"` // grows
	Links   []vpn.VirtualLinkID `json:"links,omitempty"`
}

// Digest is equal for plans that are equal.
func Digest(p *vpn.Plan) string {
	return fmt.Sprintf("%x", sha256.Sum256(encode(p)))
}

func encode(v any) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // it is plain data
	}
	return data
}

func decodeOrder(data []byte) (o Order, err error) {
	if err := json.Unmarshal(data, &o); err != nil {
		return Order{}, fmt.Errorf("reading an order: %w", err)
	}
	var sent struct{ Plan json.RawMessage }
	if _ = json.Unmarshal(data, &sent); o.Plan == nil {
		return Order{}, errNoPlan
	}
	return o, understood(sent.Plan)
}

// understood refuses a later release's plan that says more than this one can carry out.
// So that a router can lag behind, a new field must be left out while it is not in use.
func understood(plan []byte) error {
	d := json.NewDecoder(bytes.NewReader(plan))
	d.DisallowUnknownFields()
	if err := d.Decode(new(vpn.Plan)); err != nil {
		return fmt.Errorf("this router's release is too old for that change (%s); upgrade it first", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

func decodeAdvice(data []byte) (a Advice, err error) {
	if err := json.Unmarshal(data, &a); err != nil {
		return Advice{}, fmt.Errorf("reading advice: %w", err)
	}
	if a.Order != nil && a.Order.Plan == nil {
		return Advice{}, errNoPlan
	} else if a.Order != nil {
		var sent struct {
			Order struct{ Plan json.RawMessage }
		}
		_ = json.Unmarshal(data, &sent)
		if err := understood(sent.Order.Plan); err != nil {
			slog.Warn("the plan stays as it is", "err", err)
			a.Order = nil // the rest still counts
		}
	}
	return a, nil
}

var errNoPlan = errors.New("the order has no plan")
