version: 1
routers: {a: {}, b: {}}
links: [{between: [a:eth0, b], bandwidth: 10Mbit}]
vpns:
  nowhere: {internet: {port: eth1}}
  on-link: {internet: {at: a, port: eth0}}
  apart: {internet: {at: b}, sites: {s: {at: a, addresses: 10.1.1.1/24}}}
  no-gateway: {internet: {at: a, port: eth1, addresses: 203.0.113.2/24}}
  far-gateway: {internet: {at: a, port: eth2, addresses: 203.0.114.2/24, gateway: 192.0.2.1}}
  half: {internet: {at: a, port: eth3, addresses: [203.0.115.2/24, "2001:db8::2/64"], gateway: 203.0.115.1}}
  twice: {internet: {at: a, port: eth4, addresses: [203.0.116.2/24, 203.0.116.3/24], gateway: 203.0.116.1}}
  acme:
    sites: {s: {at: a, addresses: 10.1.1.1/24, routes: {0.0.0.0/0: 10.1.1.9}}}
    internet:
      at: a
      port: eth5
      addresses: 203.0.117.2/24
      gateway: 203.0.117.1
      forwards:
        - {port: 80, to: 10.1.1.2}
        - {protocol: TCP, port: 80, to: 10.1.1.3:8080}
        - {port: 81, to: 10.7.7.7}
        - {port: 82, to: "[fd00::2]:80"}
        - {port: 179, to: 10.1.1.2}
      bgp: {as: 64496, local_as: 64500, block: [198.51.100.0/25, 203.0.117.128/25]}
  globex:
    internet:
      at: a
      port: eth5
      addresses: 203.0.117.3/24
      gateway: 203.0.117.254
      forwards: [{protocol: icmp, port: 0, to: "web:80"}]
      bgp: {as: 64497, local_as: 64500, block: [198.51.100.64/26, "2001:db8:7::/48"], rate: 0}
  elsewhere: {internet: {at: a, port: eth6, addresses: 203.0.117.2/24, gateway: 203.0.117.1, bgp: {as: 1}}}
  four: {sites: {s: {at: a, addresses: 10.1.1.1/24}}, internet: {at: a, port: eth7, addresses: "2001:db8:7::2/64", gateway: "2001:db8:7::1"}}
  self: {sites: {s: {at: a, addresses: 10.1.1.1/24}}, internet: {at: a, forwards: [{port: 1, to: 10.1.1.1}, {port: 2, to: 10.1.1.255}]}}

#> 5:23: internet needs "at"; add, for example, "at: a"
#> 6:37: port eth0 of router "a" is given to both the link on line 3 and the internet of vpn on-link on line 6; give each a port of its own
#> 7:26: the internet of vpn "apart" is not connected to site "s";
#>   add a virtual link to the VPN's "links", such as {between: [a, b], bandwidth: 1Mbit}
#> 8:26: internet needs "gateway"; add, for example, "gateway: 203.0.113.1"
#> 9:83: gateway 192.0.2.1 is not a host in a subnet of the "addresses"; use one in 203.0.114.0/24
#> 10:96: 2001:db8::2/64 has no gateway; add an IPv6 one to the list
#> 11:69: addresses takes only one IPv4 value; remove this one
#> 15:7: vpn "acme" already has a default route at site "s" (line 13); keep only one
#> 21:11: 203.0.117.2:80 is taken by vpn "acme" (line 15); forward another port, or use another public address
#> 22:11: 10.7.7.7 is at no site of vpn "acme"; forward to one of its hosts
#> 23:11: a forward to fd00::2 needs a public IPv6 address; add one to "addresses"
#> 24:11: 203.0.117.2:179 is taken by vpn "acme" (line 15); forward another port, or use another public address
#> 25:48: block 203.0.117.128/25 overlaps 203.0.117.0/24, the subnet of the port; give the VPN addresses that are routed to it
#> 28:7: port eth5 of router "a" is in 203.0.117.0/24 with the gateway 203.0.117.1 for vpn "acme" (line 15); write the same here, or use another port
#> 32:29: unknown protocol "icmp"; choose from tcp and udp
#> 32:41: port can't be "0"; write a whole number from 1 to 65535
#> 32:48: "web:80" is no host and port; write it like 10.1.1.2:80 or "[2001:db8:1::2]:80"
#> 33:12: vpn "globex" shares the BGP session on port eth5 of router "a" with vpn "acme" (line 25);
#>   give both the same "as", "local_as" and "hold", and the same "addresses"
#> 33:48: no session could carry 2001:db8:7::/48; add an IPv6 address and gateway to "internet"
#> 33:48: block 198.51.100.64/26 of vpn "globex" overlaps 198.51.100.0/25 of vpn "acme" (line 25); give each VPN a block of its own
#> 33:93: rate can't be "0"; write a whole number from 1 to 6000
#> 34:25: 203.0.117.2 is on port eth5 of router "a" already (line 15); give each port addresses of its own
#> 34:99: the internet's bgp needs "local_as"; add, for example, "local_as: 64500"
#> 34:99: the internet's bgp needs "block"; add, for example, "block: [198.51.100.0/24]"
#> 35:96: vpn "four" has no IPv6, so nothing could leave by 2001:db8:7::2/64; add an IPv4 address and gateway
#> 36:84: 10.1.1.1 is the node's own or a broadcast address at site "s"; forward to one of its hosts
#> 36:109: 10.1.1.255 is the node's own or a broadcast address at site "s"; forward to one of its hosts
