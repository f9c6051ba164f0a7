version: 1
routers: {a: {}, b: {}}
vpns:
  acme:
    encryption: none
    sites:
      empty:
      none: {at: a, addresses: []}
      bad: {at: a, port: eth1, addresses: [10.0.0.0/24, 10.0.1.1/32, 127.0.0.1/8, 10.0.2.1/24, 10.0.2.1/25]}
      transit: {at: a, port: eth1, addresses: 198.19.0.1/24, routes: {0.0.0.0/0: 198.19.0.2}}
      routed:
        at: a
        addresses: 10.1.1.1/24
        routes:
          0.0.0.0/0: 10.1.1.254
          10.8.0.1/16: 10.1.1.1
          10.1.1.128/25: 10.1.1.255
          10.0.0.0/16: 10.9.9.9
          239.0.0.0/8: 10.1.1.254
  globex:
    sites: &apart
      x: {at: a, addresses: 10.1.1.1/24}
      y: {at: b, addresses: 10.2.1.1/24}
  initech: {links: [], sites: *apart}

#> 7:13: a site needs "at"; add, for example, "at: a"
#> 7:13: a site needs "addresses"; add, for example, "addresses: [10.1.1.1/24]"
#> 8:32: site "none" has no address; give the node's address on the port, such as 10.1.1.1/24
#> 9:44: "10.0.0.0/24" is its subnet's network or broadcast address; use a host's, such as 10.0.0.1/24
#> 9:57: "10.0.1.1/32" leaves no address for the other end; use /31 or a shorter prefix
#> 9:70: "127.0.0.1/8" overlaps 127.0.0.0/8, where no host can be; use unicast addresses, such as those of 10.0.0.0/8
#> 9:96: site "bad" already has the address 10.0.2.1; keep only one
#> 10:30: port eth1 of router "a" is given to both site acme/bad on line 9 and site acme/transit on line 10; give each a port of its own, or each a "vlan" or "members"
#> 10:47: 198.19.0.0/24 of site "transit" overlaps 198.18.0.0/15, the transit addresses of vpn "acme", and without encryption they share a table;
#>   renumber the site, or give the VPN another "transit"
#> 15:11: vpn "acme" already has a default route at site "transit" (line 10); keep only one
#> 16:11: "10.8.0.1/16" has host bits set; write 10.8.0.0/16
#> 16:24: gateway 10.1.1.1 is the node's own address; use that of the customer's router at site "routed"
#> 17:11: 10.1.1.128/25 lies in site "routed"'s own subnet 10.1.1.0/24, which needs no route; remove it
#> 17:26: gateway 10.1.1.255 is not a host in any subnet of site "routed"; use one in 10.1.1.0/24
#> 18:11: 10.0.0.0/16 of site "routed" overlaps 10.0.2.0/24 of site "bad" (line 9) in vpn "acme"; give each site addresses of its own
#> 18:24: gateway 10.9.9.9 is not a host in any subnet of site "routed"; use one in 10.1.1.0/24
#> 19:11: "239.0.0.0/8" overlaps 224.0.0.0/4, where no host can be; use unicast addresses, such as those of 10.0.0.0/8
#> 23:15: site "y" of vpn "globex" is not connected to site "x";
#>   add a virtual link to the VPN's "links", such as {between: [a, b], bandwidth: 1Mbit}
#> 23:15: site "y" of vpn "initech" is not connected to site "x";
#>   add a virtual link to the VPN's "links", such as {between: [a, b], bandwidth: 1Mbit}
