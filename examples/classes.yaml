# Three customers share the link core–east, and each divides its part as it likes.
#
#   west ---- core ---- east
#      \               /
#       `--- south ---'
version: 1

routers: {west: {}, core: {}, east: {}, south: {}}

links:
  - {between: [west, core], bandwidth: 30Mbit, delay: 1ms}
  - {between: [core, east], bandwidth: 10Mbit, delay: 1ms}
  - {between: [west, south], bandwidth: 10Mbit, delay: 5ms}
  - {between: [south, east], bandwidth: 10Mbit, delay: 5ms}

vpns:
  bank:                           # classes in the file, and room for reservations
    signaling: rsvp
    self_service: true
    links:
      - {between: [west, core], bandwidth: 5Mbit}
      - {between: [core, east], bandwidth: 5Mbit}
      - {between: [west, east], bandwidth: 5Mbit, via: [south], cost: 50}
    classes:
      voice: {match: {protocol: udp, port: 5004}, rate: 500kbit, delay: 5ms, packet: 400}
      backup: {match: {protocol: tcp, port: 873}, limit: 1Mbit}
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24]}
      branch: {at: east, addresses: [10.2.1.1/24]}

  clinic:                         # classes within a class, on what looks like one cable
    signaling: rsvp
    links:
      - {between: [west, east], bandwidth: 3Mbit, via: [core]}
    classes:
      imaging:
        rate: 60%
        classes:
          urgent: {match: {port: 5201}, rate: 75%}
          archive: {match: {port: 5202}, rate: 25%}
    sites: *sites

  school:                         # not encrypted, so every hop looks at the packets
    encryption: none
    routing: rip
    signaling: rsvp
    links:
      - {between: [west, core], bandwidth: 1.8Mbit}
      - {between: [core, east], bandwidth: 1.8Mbit}
    classes:
      web: {match: {protocol: tcp, port: [80, 443]}, rate: 40%}
    sites: *sites
