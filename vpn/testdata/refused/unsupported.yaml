version: 2
routers: {a: {fast_path: false}, b: {address: "2001:db8::1"}}
links:
  - {between: [a, b], bandwidth: 10Mbit, addresses: [192.0.2.1/24, 198.51.100.1/24]}
vpns:
  acme:
    encryption: WireGuard
    routing: viro
    internet: true
    redundant: true
    protect: true
    imports: {}
    nodes: {anywhere: {}}
    links: [{between: [a, anywhere], bandwidth: 1Mbit, split: true}]
    sites:
      one: {at: a, port: eth9, vlan: 100, addresses: ["2001:db8:1::1/64"]}
      two: {at: a, port: eth9, vlan: 200, addresses: 10.1.1.1/24, bandwidth: 1Mbit}

#> 1:10: version "2" is not supported in this release; write "version: 1"
#> 2:15: "fast_path" on a router is not supported in this release; remove it
#> 2:47: "2001:db8::1" is IPv6, which is not supported in this release; use IPv4
#> 4:53: 192.0.2.1/24 and 198.51.100.1/24 are in different subnets, and a link over an IP path is not supported in this release;
#>   put both in one subnet, or set up a tunnel device between the routers and name it as the port
#> 7:17: encryption "wireguard" is not supported in this release; use ipsec or none
#> 8:14: routing "viro" is not supported in this release; use spf, rip, ospf, babel or custom
#> 9:5: "internet" on a VPN is not supported in this release; remove it
#> 10:5: "redundant" on a VPN is not supported in this release; remove it
#> 11:5: "protect" on a VPN is not supported in this release; remove it
#> 12:5: "imports" on a VPN is not supported in this release; remove it
#> 13:13: node "anywhere" names no router, and placing nodes is not supported in this release; add, for example, "router: a"
#> 14:56: "split" on a virtual link is not supported in this release; remove it
#> 16:32: "vlan" on a site is not supported in this release; remove it
#> 16:55: "2001:db8:1::1/64" is IPv6, which is not supported in this release; use IPv4
#> 17:32: "vlan" on a site is not supported in this release; remove it
#> 17:67: "bandwidth" on a site is not supported in this release; remove it
