version: 1
routers: {a: {endpoint: "vpn.example.com:51820"}}
vpns:
  acme:
    remote_users: {addresses: [10.0.1.0/28, 10.200.0.0/24], at: nowhere, max_users: -1}
    sites:
      maybe: {at: a, addresses: 10.0.1.1/24, dhcp: maybe}
      six: {at: a, addresses: "fd00:2::1/64", dhcp: true}
      shared: {at: a, addresses: [10.0.3.1/24, "fd00:3::1/64"], members: [10.0.3.0/25, "fd00:3::/80"], dhcp: true, router_advertisements: true}
      falling: {at: a, addresses: 10.0.4.1/24, dhcp: {range: 10.0.4.99-10.0.4.10, lease: 5s}}
      beyond: {at: a, addresses: 10.0.5.1/24, dhcp: {range: 10.0.5.100-10.0.6.10}}
      huge: {at: a, addresses: 11.0.0.1/8, dhcp: {range: 11.0.0.2 - 11.9.0.0}}
      own: {at: a, addresses: 10.0.7.1/24, dhcp: {range: 10.0.7.1-10.0.7.1}}
      four: {at: a, addresses: 10.0.8.1/24, router_advertisements: true, dns: [10.0.8.53, "fd00::53", ns1]}

#> 2:25: endpoint "vpn.example.com:51820" is no host; write a name or an address without a port, such as vpn.example.com
#> 5:32: 10.0.1.0/28 of the remote users overlaps 10.0.1.0/24 of site "maybe" (line 7) in vpn "acme"; give each site addresses of its own
#> 5:45: addresses takes only one IPv4 value; remove this one
#> 5:65: unknown router or node "nowhere"; the only choice is a
#> 5:85: max_users can't be "-1"; write a whole number from 0 to 10000
#> 7:52: dhcp can't be "maybe"; write true or false
#> 8:53: DHCP is for IPv4, and site "six" has no such address; add one, or remove "dhcp", since router advertisements serve IPv6
#> 9:110: a host's address says which site it is a member of, so "dhcp" can't give it one; remove that, or use a "vlan"
#> 9:139: every host on the port would hear these, not only the "members"; remove this, or use a "vlan"
#> 10:62: "10.0.4.99-10.0.4.10" is no range of IPv4 addresses; write the first and the last, as in 10.0.4.128-10.0.4.254
#> 10:90: lease "5s" is too short; the least is 1m0s
#> 11:61: range "10.0.5.100-10.0.6.10" is not among the hosts of one subnet of site "beyond"; write one such as 10.0.5.128-10.0.5.254
#> 12:58: range "11.0.0.2 - 11.9.0.0" has more than 65536 addresses; write a shorter one
#> 13:58: range "10.0.7.1-10.0.7.1" holds only the node's own address; write one such as 10.0.7.128-10.0.7.254
#> 14:68: router advertisements are for IPv6, and site "four" has no such address; add one, such as "2001:db8:1::1/64"
#> 14:80: only DHCP can tell hosts of 10.0.8.53; add "dhcp: true", or remove this
#> 14:91: only router advertisements can tell hosts of fd00::53, and site "four" gets none; remove this
#> 14:103: "ns1" is not an IPv4 address; write four numbers from 0 to 255 with no leading zeros, such as 192.0.2.1
