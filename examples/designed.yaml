# Two customers say only what each site needs, and VNS designs their topologies.
#
#            north
#          /   |   \
#     west -- hub -- east
#              |
#            south
version: 1

routers: {west: {}, north: {}, east: {}, south: {}, hub: {}}

links:
  - {between: [west, hub], bandwidth: 30Mbit, delay: 1ms}
  - {between: [east, hub], bandwidth: 30Mbit, delay: 1ms}
  - {between: [north, hub], bandwidth: 30Mbit, delay: 1ms}
  - {between: [south, hub], bandwidth: 10Mbit, delay: 2ms}
  - {between: [west, north], bandwidth: 10Mbit, delay: 3ms}
  - {between: [north, east], bandwidth: 10Mbit, delay: 3ms}

vpns:
  shop:                           # gets a tree, with a core node on hub
    classes:
      voice: {match: {protocol: udp, port: 5004}, rate: 20%}
    sites:
      hq: {at: west, addresses: [10.1.1.1/24], bandwidth: 10Mbit}
      branch: {at: east, addresses: [10.2.1.1/24], bandwidth: 4Mbit}
      depot: {at: south, addresses: [10.3.1.1/24], bandwidth: 3Mbit}
      kiosk: {at: south, addresses: [10.4.1.1/24], bandwidth: 2Mbit}

  bank:                           # gets a ring
    redundant: true
    sites:
      hq: {at: west, addresses: [10.1.1.1/24], bandwidth: 2Mbit}
      branch: {at: east, addresses: [10.2.1.1/24], bandwidth: 2Mbit}
      vault: {at: north, addresses: [10.3.1.1/24], bandwidth: 2Mbit}
