version: 1
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit}
  - {between: [b, c], bandwidth: 10Mbit}
vpns:
  costly:
    routing: rip
    links: [{between: [a, b], bandwidth: 1Mbit, cost: 16}]
  wide:
    routing: rip
    links: [{between: [b, a], bandwidth: 1Mbit, cost: 8}, {between: [b, c], bandwidth: 1Mbit, cost: 8}]
  fine:
    routing: rip
    links: [{between: [b, a], bandwidth: 1Mbit, cost: 8}, {between: [b, c], bandwidth: 1Mbit, cost: 7}]

#> 9:55: cost 16 is beyond RIP, whose metric ends at 15; lower it, or use "routing: spf"
#> 11:14: in vpn "wide" the cheapest way from node "a" to "c" costs 16, but RIP's metric ends at 15;
#>   lower the costs, add a virtual link, or use "routing: spf"
