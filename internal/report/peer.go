package report

import (
	"io"
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// Peers prints a VPN's remote users, and why any can't connect.
func Peers(w io.Writer, list *api.PeersResponse) error {
	var rows [][]string
	var notes []string
	for _, p := range list.Peers {
		rows = append(rows, []string{p.Name, p.Node, p.State, strings.Join(p.Addresses, ","), p.PublicKey, orDash(p.LastHandshake), scaled(p.Received, "B"), scaled(p.Sent, "B")})
		if p.Problem != "" {
			notes = append(notes, p.Name+": "+p.Problem)
		}
	}
	if len(rows) == 0 {
		notes = append(notes, "There are no remote users. Add one with `vns peer add`.")
	}
	var p page
	p.table("NAME|NODE|STATE|ADDRESSES|PUBLIC KEY|LAST HANDSHAKE|RECEIVED|SENT", rows)
	p.lines(notes...)
	return p.print(w)
}
