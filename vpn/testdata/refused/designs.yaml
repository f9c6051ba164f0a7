version: 1
routers: {a: {}, b: {}, c: {}, d: {}, e: {internal: 1Mbit}, island: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit}
  - {between: [b, c], bandwidth: 10Mbit}
  - {between: [c, a], bandwidth: 10Mbit}
  - {between: [c, d], bandwidth: 10Mbit}
  - {between: [d, e], bandwidth: 10Mbit}
vpns:
  written:
    links: [{between: [c, d], bandwidth: 6Mbit}]
  beside:
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 5Mbit}
      two: {at: d, addresses: 10.2.1.1/24, bandwidth: 5Mbit}
  wide:
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 15Mbit}
      two: {at: b, addresses: 10.2.1.1/24, bandwidth: 15Mbit}
  bridged:
    redundant: true
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 1Mbit}
      two: {at: d, addresses: 10.2.1.1/24, bandwidth: 1Mbit}
  apart:
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 1Mbit}
      two: {at: island, addresses: 10.2.1.1/24, bandwidth: 1Mbit}
  inside:
    nodes: {second: {router: e}}
    sites:
      one: {at: e, addresses: 10.1.1.1/24, bandwidth: 2Mbit}
      two: {at: second, addresses: 10.2.1.1/24, bandwidth: 2Mbit}
  classy:
    classes: {voice: {match: {port: 5004}, rate: 2Mbit}}
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 1Mbit}
      two: {at: b, addresses: 10.2.1.1/24, bandwidth: 5Mbit}
  both:
    links: [{between: [a, b], bandwidth: 1Mbit}]
    sites: {one: {at: a, addresses: 10.1.1.1/24, bandwidth: 1Mbit}}
  odd:
    nodes: {anywhere: {}}
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 1Mbit}
      two: {at: b, addresses: 10.2.1.1/24}
  share:
    sites: {one: {at: a, addresses: 10.1.1.1/24, bandwidth: 10%}}
  exception:
    redundant: true
    links: [{between: [a, b], bandwidth: 1Mbit, protect: false}]
  spread:
    redundant: true
    links: [{between: [a, b], bandwidth: 1Mbit, split: true}]
  huge:
    nodes: {second: {router: a}}
    sites:
      one: {at: a, addresses: 10.1.1.1/24, bandwidth: 20Gbit}
      two: {at: a, addresses: 10.2.1.1/24, bandwidth: 20Gbit}
      three: {at: second, addresses: 10.3.1.1/24, bandwidth: 20Gbit}
      four: {at: second, addresses: 10.4.1.1/24, bandwidth: 20Gbit}

#> 15:55: vpn "beside" needs 5Mbit for site "two" on link c–d, but only 3.8Mbit of 9.8Mbit is free
#>   (written holds 6Mbit); lower the sites' bandwidth, or add bandwidth there;
#>   this is proved impossible
#> 19:55: vpn "wide" needs 15Mbit for site "two" over links a–b and a–c, 15Mbit of it on one path,
#>   but on a–c only 8.8Mbit of 9.8Mbit is free
#>   (spread holds 1Mbit); lower the sites' bandwidth, or add bandwidth there;
#>   this is proved impossible
#> 24:55: vpn "bridged" can't survive the failure of link c–d, which every path from router "d" to "a" crosses;
#>   add a link that goes round it, or remove "redundant";
#>   this is proved impossible
#> 28:60: vpn "apart" needs a path from router "island" to "a", but no links lead there; add one to the network's "links";
#>   this is proved impossible
#> 32:55: vpn "inside" needs 2Mbit inside router "e", but only 1Mbit can be reserved there;
#>   lower it, or raise the router's "internal";
#>   no fit was found, but there may be one
#> 35:50: class "voice" of vpn "classy" needs 2Mbit, but only 1Mbit of the 1Mbit of virtual link a–b is free;
#>   lower its rate, or raise that with its sites' "bandwidth"
#> 41:61: a site's bandwidth asks VNS to design the topology, but vpn "both" has "links" (line 40);
#>   remove them, or else every site's "bandwidth"
#> 43:13: node "anywhere" names no router, and a design for sites with a "bandwidth" starts from where they are; add "router", or give vpn "odd" "links"
#> 46:7: site "two" has no bandwidth, and the design of vpn "odd" needs that of every site; add, for example, "bandwidth: 1Mbit"
#> 48:61: "10%" is a percentage of nothing, since a site has no path; write a rate, such as 10Mbit
#> 51:58: vpn "exception" is redundant, so each of its virtual links needs a backup; remove this, or give the VPN "protect: true" instead
#> 54:56: vpn "spread" is redundant, and a split virtual link has no one path to protect; remove "split"
#> 58:55: vpn "huge" needs 40Gbit between nodes "a" and "second", but a virtual link has at most 34Gbit; lower the sites' bandwidth, or put them at one node
