version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], bandwidth: 10Mbit}]
vpns:
  acme:
    sites: {s: {at: a, addresses: 10.1.1.1/24}}
    imports: {acme: 10.5.0.0/24, globx: 10.6.0.0/24, aloof: 10.7.0.0/24, globex: [10.9.0.0/16], twin: 10.1.1.128/25, far: 10.3.0.0/24}
  aloof:
    sites: {s: {at: a, addresses: 10.7.0.1/24}}
  globex:
    sites: {s: {at: a, addresses: 10.9.0.1/24}}
    imports: {acme: 10.1.1.7}
  twin:
    sites: {s: {at: a, addresses: 10.1.1.129/25}}
    imports: {acme: {prefixes: [0.0.0.0/0], at: c}}
  far:
    links: [{between: [a, b], bandwidth: 1Mbit}]
    sites: {s: {at: b, addresses: 10.3.0.1/24}}
    imports: {acme: 10.1.1.0/24}

#> 7:15: vpn "acme" can't import from itself; name another
#> 7:34: unknown vpn "globx"; did you mean "globex"?
#> 7:54: vpn "aloof" imports nothing from "acme", so no answer could come back;
#>   add "imports: {acme: [PREFIX]}" to it (line 8), with the networks of "acme" that may use these
#> 7:82: 10.9.0.0/16 lies in no one network of a site of vpn "globex"; import such a network, or a part of it
#> 7:103: 10.1.1.128/25 of the import from "twin" overlaps 10.1.1.0/24 of site "s" (line 6) in vpn "acme"; give each site addresses of its own
#> 7:118: vpns "acme" and "far" have no router on which both have a site, or the node that their import names;
#>   give both a node on one router, and name it in each, as in "imports: {far: {at: NODE, prefixes: [...]}}"
#> 15:33: an import can't be a default route; name the networks to share, or give the VPN "internet"
#> 15:49: unknown router or node "c"; choose from a and b
