package controller

import (
	"testing"

	"github.com/vns-router/vns/vpn"
)

func TestAnEventSaysWhoLosesOnlyAPart(t *testing.T) {
	n := must(vpn.Compile("f", []byte(`version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], name: one, bandwidth: 10M}, {between: [a, b], name: two, bandwidth: 10M, delay: 1ms}]
vpns:
  narrow: {id: 1, links: [{between: [a, b], bandwidth: 1M, via: [one]}]}
  wide: {id: 2, links: [{between: [a, b], bandwidth: 12M, split: true}, {between: [a, b], bandwidth: 1M, via: [two]}]}
`), vpn.Options{}))
	vpns, inPart := crossing(n, "one")
	equal(t, "on one", []any{vpns, inPart}, []any{map[string]uint16{"narrow": 1, "wide": 2}, []string{"wide"}})
	vpns, inPart = crossing(n, "two")
	equal(t, "on two", []any{vpns, inPart}, []any{map[string]uint16{"wide": 2}, []string(nil)})
}
