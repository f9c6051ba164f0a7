version: 1
routers: {a: {address: "2001:db8::1"}, b: {address: 192.0.2.2}, c: {address: "fe80::1%eth0"}}
links:
  - {between: [a, b], bandwidth: 10Mbit, mtu: 1400}
vpns:
  acme:
    transit: "fd00::/64"
    links: [{between: [a, b], bandwidth: 1Mbit}]
    sites:
      bad: {at: a, addresses: ["2001:db8:1::1", "2001:db8:::1/64", "fe80::1/64", "::ffff:10.0.0.1/120", "2001:db8:2::/64", "2001:db8:3::1/128"]}
      routes:
        at: b
        addresses: [10.1.1.1/24, "2001:db8:4::1/64"]
        routes:
          2001:db8:8::/48: 2001:db8:4::2
          2001:DB8:8:0::/48: 2001:db8:4::2
          2001:db8:9::/48: 10.1.1.2
          2001:db8:a::/48: 2001:db8:5::2
      same: {at: b, addresses: "2001:db8:8:1::1/64"}

#> 2:53: router "b" has an IPv4 address, and could not call router "a" (line 2); give all routers addresses of one family
#> 2:78: "fe80::1%eth0" is not an IPv6 address; write it like 2001:db8::1
#> 6:3: vpn "acme" has IPv6, so it needs links with an "mtu" of 1406, but link a–b has 1400; raise that, or route around it
#> 7:14: transit addresses are IPv4, which carries the sites' IPv6 too; write a prefix such as 198.18.0.0/15
#> 10:32: "2001:db8:1::1" needs a prefix length, as in 2001:db8:1::1/64
#> 10:49: "2001:db8:::1/64" is not an IPv6 address with a prefix length; write it like 2001:db8:1::1/64
#> 10:68: "fe80::1/64" overlaps fe80::/10, which is not routed; use global or unique local addresses, such as those of fd00::/8
#> 10:82: "::ffff:10.0.0.1/120" overlaps ::/80, which is not routed; use global or unique local addresses, such as those of fd00::/8
#> 10:105: "2001:db8:2::/64" is its subnet's network or broadcast address; use a host's, such as 2001:db8:2::1/64
#> 10:124: "2001:db8:3::1/128" leaves no address for the other end; use /127 or a shorter prefix
#> 16:11: site "routes" already has a route to 2001:db8:8::/48; keep only one
#> 17:28: gateway 10.1.1.2 can't lead to 2001:db8:9::/48; give the IPv6 address of the customer's router
#> 18:28: gateway 2001:db8:5::2 is not a host in any subnet of site "routes"; use one in 2001:db8:4::/64
#> 19:32: 2001:db8:8:1::/64 of site "same" overlaps 2001:db8:8::/48 of site "routes" (line 15) in vpn "acme"; give each site addresses of its own
