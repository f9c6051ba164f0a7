version: 1
routers: {a: {}, b: {}}
links: [{between: [a:eth0, b], bandwidth: 10Mbit}]
vpns:
  acme:
    sites:
      big: {at: a, port: eth1, vlan: 4095, addresses: 10.0.1.1/24}
      first: {at: a, port: eth1, vlan: 7, addresses: 10.0.2.1/24}
      again: {at: a, port: eth1, vlan: 7, addresses: 10.0.3.1/24}
      native: {at: a, port: eth1, addresses: 10.0.4.1/24}
      on-link: {at: a, port: eth0, vlan: 7, addresses: 10.0.5.1/24}
      both: {at: a, vlan: 8, members: 10.0.6.0/25, addresses: 10.0.6.1/24}
      stray: {at: a, members: [10.9.0.0/25], addresses: 10.0.7.1/24}
      none: {at: a, members: [], addresses: 10.0.8.1/24}
      bits: {at: a, members: 10.0.9.7/25, addresses: 10.0.9.1/24}
      unused: {at: a, members: 10.0.10.7, addresses: 10.0.10.1/24, routes: {10.8.0.0/16: 10.0.10.9}}
      lone: {at: a, destinations: 10.2.0.0/16, addresses: 10.0.11.1/24}
      mute: {at: a, members: "fd00:1::/80", destinations: 10.2.0.0/16, addresses: "fd00:1::1/64"}
      low: {at: a, port: eth2, members: 10.1.1.0/25, addresses: 10.1.1.1/24}
      near: {at: a, port: eth3, members: 10.1.2.0/24, destinations: [10.2.0.0/16, 10.4.0.0/16], addresses: 10.1.2.1/24}
  globex:
    sites:
      inside: {at: a, port: eth2, members: 10.1.1.64/26, destinations: 10.2.0.0/16, addresses: 10.1.1.1/24}
      near: {at: a, port: eth3, members: 10.1.2.7, destinations: [10.3.0.0/16, 10.4.4.0/24], addresses: 10.1.2.1/24}

#> 7:38: vlan can't be "4095"; write a whole number from 1 to 4094
#> 9:40: VLAN 7 on port eth1 of router "a" is taken by site acme/first (line 8); give each site its own
#> 10:29: port eth1 of router "a" is given to both site acme/big on line 7 and site acme/native on line 10; give each a port of its own, or each a "vlan" or "members"
#> 11:30: port eth0 of router "a" is given to both the link on line 3 and site acme/on-link on line 11; give each a port of its own
#> 12:39: "members" picks hosts on an untagged port, and site "both" has a "vlan" to itself; remove one of them
#> 13:32: member 10.9.0.0/25 lies in no subnet or route of site "stray"; write a part of 10.0.7.0/24, or add it to the site's "routes"
#> 14:30: members lists nothing; give it a prefix, such as 10.1.1.0/24
#> 15:30: "10.0.9.7/25" has host bits set; write 10.0.9.0/25
#> 16:77: no member of site "unused" lies in 10.8.0.0/16, so nothing would use this; add one to "members", or remove it
#> 17:35: "destinations" narrows "members", and site "lone" has none; add, for example, "members: [10.1.1.0/25]"
#> 18:59: member fd00:1::/80 has nowhere to send to; add an IPv6 prefix here
#> 23:44: packets from 10.1.1.64/26 on port eth2 of router "a" could belong to site globex/inside or to acme/low (line 19);
#>   give them "members" that don't overlap, or give both "destinations" that don't
#> 24:42: packets from 10.1.2.7/32 to 10.4.4.0/24 on port eth3 of router "a" could belong to site globex/near or to acme/near (line 20);
#>   give them "members" that don't overlap, or give both "destinations" that don't
