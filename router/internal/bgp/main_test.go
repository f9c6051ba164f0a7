//go:build !kernel

package bgp

import "testing"

func TestMain(m *testing.M) {
	seed()
	m.Run()
}
