package vpn

import (
	"fmt"
	"testing"
)

func TestMatchAsText(t *testing.T) {
	for text, want := range map[string]string{
		"Protocol = UDP , port=80, 443 ,PORT=1 - 9,port=80": "protocol=udp,port=80,443,1-9",
		"dscp=EF,0x0a,source=10.1.1.7,protocol=253":         "protocol=253,source=10.1.1.7/32,dscp=46,10",
		"ALL":                 "all",
		"udp":                 `the match "udp" has no key; write it like protocol=udp,port=5004`,
		"port=80,":            `port "" is no port; write a number from 1 to 65535, or a rising range such as 5000-5010`,
		"proto=udp":           `a match has no key "proto"; use protocol, port, source_port, destination_port, source, destination, dscp`,
		"source=1.2.3":        `source "1.2.3" is not an address or prefix; write it like 10.1.1.7, 10.1.1.0/24 or 2001:db8::/32`,
		"source=fe80::1%eth0": `source "fe80::1%eth0" is not an address or prefix; write it like 10.1.1.7, 10.1.1.0/24 or 2001:db8::/32`,
		"protocol=58,source=2001:DB8::1,10.0.0.0/8,destination=::/0": "protocol=icmpv6,source=2001:db8::1/128,10.0.0.0/8,destination=::/0",
		"source=10.1.1.7,destination=::/0":                           "this match has sources of one IP version and destinations of the other, so no packet could match; give both an IPv4 or an IPv6 prefix",
	} {
		var m Match
		if err := m.UnmarshalText([]byte(text)); err != nil {
			equal(t, err.Error(), want)
		} else {
			equal(t, m.String(), want)
		}
	}
}

func FuzzMatch(f *testing.F) {
	f.Add("protocol=udp,6,port=80,5000-5010,source=10.1.1.0/24,destination=10.2.1.2,2001:db8::/32,dscp=af41")
	f.Fuzz(func(t *testing.T, text string) {
		var m, again Match
		if m.UnmarshalText([]byte(text)) == nil {
			if err := again.UnmarshalText([]byte(m.String())); err != nil || fmt.Sprintf("%#v", m) != fmt.Sprintf("%#v", again) {
				t.Errorf("%v came back as %v: %v", m, again, err)
			}
		}
	})
}
