# Problems of every stage are found in one run, even in one VPN.
version: 1
routers: {west: {}, core: {}, east: {}, north: {}, south: {}}
links:
  - {between: [west, core], bandwidth: 155Mbit}
  - {between: [core, east], bandwidth: 10MB}
  - {between: [west, north], bandwidth: 155Mbit, delay: 5ms}
  - {between: [north, core], bandwidth: 155Mbit}
vpns:
  globex:
    links: [{between: [west, core], bandwidth: 80Mbit, via: []}]
  initech:
    links: [{between: [west, core], bandwidth: 30Mbit, via: []}]
  acme:
    colour: red
    links:
      - {between: [west, east], bandwidth: 60Mbit, via: core}
      - {between: [west, east], bandwidth: fast}
    sites:
      hq: {at: west, addresses: 10.1.0.1/16}
      branch: {at: east, addresses: 10.1.2.1/24}
      depot: {at: south, addresses: 10.3.1.1/24}
      shop: {at: atlantis, addresses: 10.4.1.1/24}

#> 6:40: bandwidth "10MB" could be bits or bytes; write 10Mbit, or 80Mbit if you mean bytes
#> 15:5: unknown key "colour"; choose from classes, delegates, description, encryption, id, imports, internet, links, max_routes, nodes, protect, redundant, rekey, remote_users, routing, self_service, signaling, sites and transit
#> 17:44: vpn "acme" needs 60Mbit on link core–west, but only 43.45Mbit of 153.45Mbit is free
#>   (globex holds 80Mbit, initech 30Mbit); lower it, or route it via north, core;
#>   this is proved impossible: virtual links need 170Mbit on link core–west, with 153.45Mbit free
#> 18:44: bandwidth "fast" is not a rate; write a number and kbit, Mbit or Gbit, such as 10Mbit
#> 21:37: 10.1.2.0/24 of site "branch" overlaps 10.1.0.0/16 of site "hq" (line 20) in vpn "acme"; give each site addresses of its own
#> 22:19: site "depot" of vpn "acme" is not connected to site "hq";
#>   add a virtual link to the VPN's "links", such as {between: [west, south], bandwidth: 1Mbit}
#> 23:18: unknown router or node "atlantis"; choose from core, east, north, south and west
