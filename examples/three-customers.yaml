# Three customers with the same addresses share the link west–core 50:30:20.
#
#   west ---- core ---- east
#      \               /
#       `--- south ---'
version: 1

routers: {west: {}, core: {}, east: {}, south: {}}

links:
  - {between: [west, core], bandwidth: 8Mbit, delay: 2ms}
  - {between: [core, east], bandwidth: 20Mbit, delay: 2ms}
  - {between: [west, south], bandwidth: 8Mbit, delay: 5ms}
  - {between: [south, east], bandwidth: 8Mbit, delay: 5ms}

vpns:
  bank:                           # encrypted, with a way round and RIP-2 to find it
    routing: rip
    links:
      - {between: [west, core], bandwidth: 50%}
      - {between: [core, east], bandwidth: 4Mbit}
      - {between: [west, east], bandwidth: 2Mbit, via: [south], cost: 5}
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24]}
      branch: {at: east, addresses: [10.2.1.1/24]}

  clinic:                         # encrypted, on what looks like one cable
    links:
      - {between: [west, east], bandwidth: 30%, via: [core]}
    sites: *sites

  school:                         # not encrypted
    encryption: none
    links:
      - {between: [west, core], bandwidth: 20%}
      - {between: [core, east], bandwidth: 2Mbit}
    sites: *sites
