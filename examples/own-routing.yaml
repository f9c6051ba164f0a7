# Four customers with the same addresses, each routed by other software. The routers
# need Debian's packages bird2, frr and babeld.
#
#   vns lab up examples/own-routing.yaml
#   vns delegate exec bank bird west -- birdc show ospf neighbors
#   vns delegate exec clinic frr west -- vtysh -c 'show ip ospf neighbor'
#   vns lab link west east down
version: 1
controller: {at: south}
routers: {west: {}, east: {}, south: {}}
links:
  - {between: [west, east], bandwidth: 10Mbit, delay: 10ms}
  - {between: [west, south], bandwidth: 10Mbit, delay: 1ms}
  - {between: [south, east], bandwidth: 10Mbit, delay: 1ms}

vpns:
  shop: # built in
    routing: rip
    links: &triangle
      - {between: [west, east], bandwidth: 1Mbit, via: []}
      - {between: [west, south], bandwidth: 1Mbit}
      - {between: [south, east], bandwidth: 1Mbit}
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24]}
      branch: {at: east, addresses: [10.2.1.1/24]}

  bank:
    routing: custom
    self_service: true
    delegates:
      bird: {bundle: ./bird, command: [bird, -f, -c, bird.conf], cpu: 20%}
    links: *triangle
    sites: *sites

  clinic:
    routing: custom
    delegates:
      frr: {bundle: ./frr, command: [bash, start.sh], cpu: 20%, memory: 128MiB}
    links: *triangle
    sites: *sites

  school:
    routing: custom
    encryption: none
    delegates:
      babeld: {bundle: ./babeld, command: [babeld, -c, babeld.conf], cpu: 10%, realtime: true}
    links: *triangle
    sites: *sites
