# bank's router is attached twice, and announces its own networks. Both customers reach
# the Internet's BGP through one session. The folder bgp has BIRD's side of each:
#
#   vns lab exec bank/plant -- bird -c bgp/customer.conf -s /tmp/customer.ctl
#   vns lab exec bank/internet -- bird -c bgp/upstream.conf -s /tmp/upstream.ctl
#   vns routes bank west
version: 1

routers: {west: {}, east: {}, north: {}}

links:
  - {between: [west, east], bandwidth: 30Mbit, delay: 1ms}
  - {between: [west, north], bandwidth: 30Mbit, delay: 1ms}
  - {between: [north, east], bandwidth: 30Mbit, delay: 1ms}

vpns:
  bank:
    links:
      - {between: [west, east], bandwidth: 5Mbit}
      - {between: [west, north], bandwidth: 5Mbit}
    sites:
      hq: {at: west, addresses: [10.1.1.1/24]}
      plant:
        at: east
        addresses: [10.5.0.1/30]
        bgp: &plant {neighbour: 10.5.0.2, as: 65001, accept: [10.8.0.0/16, 198.51.100.0/24], max_prefixes: 20}
      plant-spare:                # in a lab, eth1 of the same host
        at: north
        addresses: [10.5.0.5/30]
        bgp: {<<: *plant, neighbour: 10.5.0.6, backup_for: plant}
    internet:
      <<: &uplink {at: west, port: wan, addresses: [203.0.113.2/24], gateway: 203.0.113.1}
      bgp: {as: 64496, local_as: 64500, block: [198.51.100.0/25]}

  school:
    sites:
      servers: {at: west, addresses: [198.51.100.129/26]}
    internet:
      <<: *uplink
      bgp: {as: 64496, local_as: 64500, block: [198.51.100.128/25], rate: 5}
