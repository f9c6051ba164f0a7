# A backbone whose routers have locations, to see in the console.
#
#   vns lab up examples/europe.yaml
#   vns console
#   vns lab link paris frankfurt down
version: 1

routers:
  frankfurt: {location: [50.11, 8.68]}
  amsterdam: {location: [52.37, 4.90]}
  london:    {location: [51.51, -0.13]}
  paris:     {location: [48.86, 2.35]}
  milan:     {location: [45.46, 9.19]}
  vienna:    {location: [48.21, 16.37]}

links:
  - {between: [london, amsterdam], bandwidth: 10Mbit, delay: 3ms}
  - {between: [london, paris], bandwidth: 10Mbit, delay: 3ms}
  - {between: [amsterdam, frankfurt], bandwidth: 10Mbit, delay: 3ms}
  - {between: [paris, frankfurt], bandwidth: 10Mbit, delay: 4ms}
  - {between: [paris, milan], bandwidth: 8Mbit, delay: 5ms}
  - {between: [frankfurt, vienna], bandwidth: 10Mbit, delay: 5ms}
  - {between: [milan, vienna], bandwidth: 8Mbit, delay: 5ms}

vpns:
  bank:
    description: Trading floors, with calls ahead of all else
    self_service: true
    signaling: rsvp
    links:
      - {between: [london, frankfurt], bandwidth: 4Mbit}
      - {between: [frankfurt, milan], bandwidth: 2Mbit}
      - {between: [london, milan], bandwidth: 2Mbit}
    sites:
      hq: {at: london, addresses: [10.1.1.1/24]}
      exchange: {at: frankfurt, addresses: [10.2.1.1/24]}
      branch: {at: milan, addresses: [10.3.1.1/24]}
    classes:
      voice: {match: {protocol: udp, port: 5004}, rate: 500kbit, delay: 5ms, packet: 400}
      office:
        rate: 50%
        classes:
          web: {match: {protocol: tcp, port: [80, 443]}, rate: 60%}
          backup: {match: {protocol: tcp, port: 873}, rate: 20%}

  clinic:
    description: Imaging between two hospitals, with a second path held ready
    links:
      - {between: [paris, vienna], bandwidth: 2Mbit, protect: true}
    sites:
      hq: {at: paris, addresses: [10.1.1.1/24]}
      branch: {at: vienna, addresses: [10.2.1.1/24]}

  school:
    description: A campus and its library
    encryption: none
    routing: rip
    links:
      - {between: [amsterdam, paris], bandwidth: 1Mbit}
    sites:
      campus: {at: amsterdam, addresses: [10.1.1.1/24]}
      library: {at: paris, addresses: [10.2.1.1/24]}
