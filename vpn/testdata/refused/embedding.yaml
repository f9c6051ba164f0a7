version: 1
routers: {a: {max_nodes: 1}, b: {max_nodes: 2, internal: 5M}, hub: {max_nodes: 0}}
links: [{between: [a, hub], bandwidth: 10M, delay: 2ms}, {between: [b, hub], bandwidth: 10M, delay: 2ms}]
vpns:
  v:
    nodes: {x: {}, y: {}}
    links:
      - {between: [x, y], bandwidth: 6M, max_delay: 1ms}
      - {between: [x, y], bandwidth: 1M, via: [hub]}
      - {between: [x, y], bandwidth: 1M, split: true, protect: true}
      - {between: [x, y], bandwidth: 10%, split: true}
    sites: {s: {at: x, port: eth5, addresses: 10.0.0.1/24}}
#> 9:47: node "x" names no router, so it can't have "via"; give it a "router" (line 6), or remove this
#> 10:38: vpn "v" does not fit: virtual link x–y has no path with room for 1Mbit, and a second that shares no link with it;
#>   lower its bandwidth, remove "protect", or add a link;
#>   this is proved impossible
#> 10:49: a split virtual link has no one path to protect; remove "split", or write "protect: false"
#> 11:50: a percentage is of one path, and a split virtual link has several; write rates, or remove "split"
#> 12:30: node "x" names no router, so it can't have a port; give it a "router" (line 6), or remove this
