package layout

import (
	"testing"

	"github.com/vns-router/vns/vpn"
)

// sealed is the size of a packet in tunnel-mode ESP with AES-GCM, field by field
// (RFC 4303 §2, RFC 4106 §3).
func sealed(packet int) int {
	const outerIP, spi, sequence, iv, padLength, nextHeader, icv = 20, 4, 4, 8, 1, 1, 16
	ciphertext := packet + padLength + nextHeader
	for ciphertext%4 != 0 {
		ciphertext++
	}
	return outerIP + spi + sequence + iv + ciphertext + icv
}

func TestCustomerMTUIsTheLargestPacketThatFits(t *testing.T) {
	for mtu := 650; mtu <= 9166; mtu++ {
		got := CustomerMTU(&vpn.VPN{MTU: mtu, Encryption: vpn.IPsec})
		if sealed(got) > mtu || sealed(got+1) <= mtu {
			t.Fatalf("MTU %d gives %d, which seals to %d; a byte more seals to %d", mtu, got, sealed(got), sealed(got+1))
		}
		equal(t, "without encryption", CustomerMTU(&vpn.VPN{MTU: mtu, Encryption: vpn.Unencrypted}), mtu)
	}
}
