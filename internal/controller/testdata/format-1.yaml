version: 1
controller: {at: core}
routers:
  west: {address: 192.0.2.1}
  core: {address: 192.0.2.2}
  east: {address: 192.0.2.3, internal: 1Gbit}
links:
  - {between: [west:eth0, core:eth0], addresses: [198.51.100.0/31, 198.51.100.1/31], bandwidth: 25Gbit, delay: 5ms}
  - {between: [core:eth1, east:eth0], addresses: [198.51.100.2/31, 198.51.100.3/31], bandwidth: 100Mbit, mtu: 1400}
  - {between: [west:eth1, east:eth1], addresses: [198.51.100.4/31, 198.51.100.5/31], bandwidth: 100Mbit, delay: 9ms, bfd: off}
vpns:
  acme:
    routing: rip
    rekey: 10m
    nodes: {東京: {router: east}}
    links:
      - {between: [west, east], bandwidth: 20Mbit, limit: 50Mbit, cost: 3, protect: true}
      - {between: [east, 東京], bandwidth: 10Mbit}
    sites:
      hq: {at: west, port: eth2, addresses: 10.1.1.1/24, routes: {10.8.0.0/16: 10.1.1.254}}
      branch: {at: 東京, port: eth2, addresses: 10.2.1.1/24}
  globex: {encryption: none, links: [{between: [west, east], bandwidth: 5Mbit}]}
