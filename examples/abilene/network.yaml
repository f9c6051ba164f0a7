# Abilene, the Internet2 backbone, with two VPNs that mirror it and differ only in their routing.
# The costs are the OSPF weights of April 2003, as published by Yin Zhang. Each delay is an
# estimate: light in a fibre that is 1.55 times as long as the great circle.
version: 1
controller: {at: kansas-city}

routers:
  seattle: {location: [47.61, -122.33]}
  sunnyvale: {location: [37.37, -122.04]}
  los-angeles: {location: [34.05, -118.24]}
  denver: {location: [39.74, -104.99]}
  kansas-city: {location: [39.10, -94.58]}
  houston: {location: [29.76, -95.37]}
  chicago: {location: [41.88, -87.63]}
  indianapolis: {location: [39.77, -86.16]}
  atlanta: {location: [33.75, -84.39]}
  washington: {location: [38.91, -77.04]}
  new-york: {location: [40.71, -74.01]}

links:
  - {between: [seattle, sunnyvale], delay: 8.82ms, bandwidth: 30Mbit}
  - {between: [seattle, denver], delay: 12.72ms, bandwidth: 30Mbit}
  - {between: [sunnyvale, los-angeles], delay: 3.90ms, bandwidth: 30Mbit}
  - {between: [sunnyvale, denver], delay: 11.65ms, bandwidth: 30Mbit}
  - {between: [los-angeles, houston], delay: 17.10ms, bandwidth: 30Mbit}
  - {between: [denver, kansas-city], delay: 6.91ms, bandwidth: 30Mbit}
  - {between: [kansas-city, houston], delay: 8.08ms, bandwidth: 30Mbit}
  - {between: [kansas-city, indianapolis], delay: 5.66ms, bandwidth: 30Mbit}
  - {between: [houston, atlanta], delay: 8.74ms, bandwidth: 30Mbit}
  - {between: [chicago, indianapolis], delay: 2.04ms, bandwidth: 30Mbit}
  - {between: [chicago, new-york], delay: 8.88ms, bandwidth: 30Mbit}
  - {between: [indianapolis, atlanta], delay: 5.33ms, bandwidth: 30Mbit}
  - {between: [atlanta, washington], delay: 6.76ms, bandwidth: 30Mbit}
  - {between: [washington, new-york], delay: 2.55ms, bandwidth: 30Mbit}

vpns:
  ospf: &mirror
    routing: ospf
    encryption: none
    sites:
      washington: {at: washington, addresses: [10.1.0.1/24]}
      seattle: {at: seattle, addresses: [10.2.0.1/24]}
    links:
      - {between: [seattle, sunnyvale], cost: 861, bandwidth: 10Mbit}
      - {between: [seattle, denver], cost: 2095, bandwidth: 10Mbit}
      - {between: [sunnyvale, los-angeles], cost: 366, bandwidth: 10Mbit}
      - {between: [sunnyvale, denver], cost: 1295, bandwidth: 10Mbit}
      - {between: [los-angeles, houston], cost: 1893, bandwidth: 10Mbit}
      - {between: [denver, kansas-city], cost: 639, bandwidth: 10Mbit}
      - {between: [kansas-city, houston], cost: 902, bandwidth: 10Mbit}
      - {between: [kansas-city, indianapolis], cost: 548, bandwidth: 10Mbit}
      - {between: [houston, atlanta], cost: 1176, bandwidth: 10Mbit}
      - {between: [chicago, indianapolis], cost: 260, bandwidth: 10Mbit}
      - {between: [chicago, new-york], cost: 700, bandwidth: 10Mbit}
      - {between: [indianapolis, atlanta], cost: 587, bandwidth: 10Mbit}
      - {between: [atlanta, washington], cost: 846, bandwidth: 10Mbit}
      - {between: [washington, new-york], cost: 233, bandwidth: 10Mbit}
  spf:
    <<: *mirror
    routing: spf
