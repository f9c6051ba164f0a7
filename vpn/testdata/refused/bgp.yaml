version: 1
routers: {a: {}}
vpns:
  acme:
    sites:
      empty: {at: a, addresses: 10.0.1.1/24, bgp: {}}
      far: {at: a, addresses: 10.0.2.1/24, bgp: {neighbour: 10.0.9.2, as: 23456, accept: 10.8.0.0/16, hold: 1s}}
      self: {at: a, addresses: 10.0.3.1/24, bgp: {neighbor: 10.0.3.1, as: AS64512, accept: 10.8.0.1/16, max_prefixes: 0}}
      six: {at: a, addresses: 10.0.4.1/24, bgp: {neighbour: 10.0.4.2, as: 1.10, accept: "fd00::/32", backup_for: six}}
      plain: {at: a, addresses: 10.0.5.1/24}
      second: {at: a, addresses: 10.0.6.1/24, bgp: &b {neighbour: 10.0.6.2, as: 65001, accept: 10.8.0.0/16, backup_for: plain}}
      third: {at: a, addresses: 10.0.7.1/24, bgp: {<<: *b, neighbour: 10.0.7.2, backup_for: second}}
      typo: {at: a, addresses: 10.0.8.1/24, bgp: {<<: *b, neighbour: 10.0.8.2, backup_for: secnod}}
      shared: {at: a, addresses: 10.0.9.1/24, members: 10.0.9.0/25, bgp: {neighbour: 10.0.9.2, as: 65001, accept: 10.8.0.0/16}}

#> 6:51: a site's bgp needs "as"; add, for example, "as: 65001"
#> 6:51: a site's bgp needs "neighbour"; add, for example, "neighbour: 10.1.1.2"
#> 6:51: a site's bgp needs "accept"; add, for example, "accept: [10.8.0.0/16]"
#> 7:61: neighbour 10.0.9.2 is not a host in any subnet of site "far"; use one in 10.0.2.0/24
#> 7:75: as can't be "23456"; write an AS number that is not reserved, such as 65001 or 4200000001
#> 7:109: hold "1s" is too short; the least is 3s
#> 8:51: unknown key "neighbor"; did you mean "neighbour"?
#> 8:61: neighbour 10.0.3.1 is the node's own address; use that of the customer's router at site "self"
#> 8:75: AS 64512 is the node's own, and it speaks only external BGP; give it another "local_as"
#> 8:92: "10.8.0.1/16" has host bits set; write 10.8.0.0/16
#> 8:119: max_prefixes can't be "0"; write a whole number from 1 to 10000
#> 9:89: no session could carry fd00::/32; add the IPv6 address of the customer's router to "neighbour"
#> 9:114: site "six" can't be its own backup; name the site that is the same router's first attachment
#> 11:121: site "plain" has no "bgp", so there is nothing to take over from it; give it that too
#> 12:93: site "second" is a backup itself; name the first attachment, which has no "backup_for"
#> 13:92: unknown site "secnod"; did you mean "second"?
#> 14:74: "members" says what site "shared" has, so "bgp" could add nothing; remove one of them, or use a "vlan"
