version: 2
routers: {a: {fast_path: false}, b: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit, addresses: [192.0.2.1/24, 198.51.100.1/24]}
vpns:
  acme:
    routing: viro
    nodes: {anywhere: {}}
    links: [{between: [a, anywhere], bandwidth: 1Mbit}]
    sites:
      two: {at: a, addresses: 10.1.1.1/24}

#> 1:10: version "2" is not supported in this release; write "version: 1"
#> 2:15: "fast_path" on a router is not supported in this release; remove it
#> 4:53: 192.0.2.1/24 and 198.51.100.1/24 are in different subnets, and a link over an IP path is not supported in this release;
#>   put both in one subnet, or set up a tunnel device between the routers and name it as the port
#> 7:14: routing "viro" is not supported in this release; use spf, rip, ospf, babel or custom
