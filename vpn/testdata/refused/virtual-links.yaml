version: 1
routers: {a: {}, b: {}, c: {max_nodes: 1}, d: {}, island: {}, big: {internal: 100Gbit}}
links:
  - {between: [a, b], bandwidth: 10Mbit, delay: 2ms}
  - {between: [b, c], bandwidth: 10Mbit, delay: 2ms}
  - {between: [c, d], bandwidth: 10Mbit, name: cd}
vpns:
  acme:
    id: 7
    rekey: 9s
    nodes: {a2: {router: a}, big2: {router: big}, d: {router: b}}
    links:
      - {between: [a, a], bandwidth: 1Mbit}
      - {between: [a, b], bandwidth: 7kbit, cost: 0}
      - {between: [a, b], bandwidth: 0.01%}
      - {between: [a, b], bandwidth: 101%}
      - {between: [a, b], bandwidth: 20%, limit: 1Mbit}
      - {between: [a, a2], bandwidth: 10%}
      - {between: [big, big2], bandwidth: 1Mbit, limit: 50%}
      - {between: [a, c], bandwidth: 1Mbit, via: []}
      - {between: [a, c], bandwidth: 1Mbit, via: [b, a, b]}
      - {between: [a, c], bandwidth: 1Mbit, via: [cd]}
      - {between: [a, c], bandwidth: 1Mbit, max_delay: 3ms}
      - {between: [a, island], bandwidth: 1Mbit}
  globex:
    id: 7
    encryption: none
    rekey: 1h
    transit: 10.0.0.0/30
    links: [{between: [a, c], bandwidth: 1Mbit}]
  initech: {id: 65536, encryption: ipsce, transit: 10.0.0.1/8}

#> 10:12: rekey "9s" is too short; the least is 10s
#> 11:51: "d" already means the node on router "d", so it can't be on "b"; give this node another name
#> 13:19: this virtual link joins node "a" to itself; name two nodes ("nodes" can declare a second one on a router)
#> 14:38: bandwidth "7kbit" is too low; the least is 8kbit
#> 14:51: cost can't be "0"; write a whole number from 1 to 65535
#> 15:38: "0.01%" of 9.8Mbit is 980bit; a virtual link's rates must be from 8kbit to 34Gbit
#> 16:38: bandwidth can't be "101%"; write a percentage above 0 and up to 100, such as 40% or 12.5%
#> 17:50: the limit of 1Mbit is below the guaranteed bandwidth of 1.96Mbit; raise it, or remove it
#> 18:39: "10%" is a percentage of nothing: both nodes are on router "a", which has no "internal"; write a rate, or give the router that capacity
#> 19:57: "50%" of 100Gbit is 50Gbit; a virtual link's rates must be from 8kbit to 34Gbit
#> 20:50: no link joins routers "a" and "c"; list every router in order from "a" to "c", or remove "via"
#> 21:54: this path comes to router "a" twice; list each router between "a" and "c" once
#> 22:51: link cd doesn't start at router "a", where the path has got to; list the way in order from "a" to "c"
#> 23:56: vpn "acme" allows 3ms from router "a" to "c", but the quickest path that it may take needs 4ms; raise max_delay;
#>   this is proved impossible
#> 24:19: vpn "acme" needs a path from router "a" to "island", but no links lead there; add one to the network's "links"
#> 26:9: vpn "globex" has the id 7 of vpn "acme" (line 8); give each its own, or leave it out
#> 28:12: vpn "globex" has no keys to renew with "encryption: none"; remove "rekey"
#> 29:14: transit 10.0.0.0/30 is too small for the nodes and virtual links of vpn "globex"; make "transit" a /29 or a shorter prefix
#> 30:27: vpn "globex" needs a node on router "c", which has no room under its "max_nodes: 1"; use another router, or raise that
#> 31:17: id can't be "65536"; write a whole number from 1 to 65535
#> 31:36: unknown encryption "ipsce"; did you mean "ipsec"?
#> 31:52: "10.0.0.1/8" has host bits set; write 10.0.0.0/8
