# Four VPNs on a triangle. All but aside cross the link a–b.
version: 1
controller: {at: c}
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit}
  - {between: [a, c], bandwidth: 10Mbit, delay: 1ms}
  - {between: [b, c], bandwidth: 10Mbit, delay: 1ms}
vpns:
  equal:
    id: 1
    encryption: none
    links: &both
      - {between: [a, b], bandwidth: 1Mbit}
      - {between: [a, b], bandwidth: 1Mbit, via: [c]}
    sites: &sites
      hq: {at: a, addresses: 10.1.1.1/24}
      branch: {at: b, addresses: 10.2.1.1/24}
  vector: {id: 2, routing: rip, links: *both, sites: *sites}
  guarded: {id: 3, rekey: 10s, links: [{between: [a, b], bandwidth: 1Mbit, protect: true}], sites: *sites}
  aside: {id: 4, links: [{between: [a, b], bandwidth: 1Mbit, via: [c]}], sites: *sites}
