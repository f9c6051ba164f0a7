# Four customers on two ports of west: a trunk, and an untagged LAN.
#
#   vns lab exec bank/hq -- ping -c 3 10.2.1.2
#   vns lab exec clinic/hq -- udhcpc -fqn -s /bin/true
#   vns lab exec sales/desks -- ping -c 3 10.2.1.2     # as 10.1.1.2
#   vns lab exec sales/boss -- ping -c 3 10.3.1.2      # one host, in two VPNs
version: 1

routers: {west: {}, east: {}, north: {}}

links:
  - {between: [west, east], bandwidth: 30Mbit, delay: 1ms}
  - {between: [west, north], bandwidth: 30Mbit, delay: 1ms}
  - {between: [north, east], bandwidth: 30Mbit, delay: 1ms}

vpns:
  bank:                           # bank and clinic have the same addresses, on a VLAN each
    links: &link [{between: [west, east], bandwidth: 2Mbit}]
    sites:
      hq: {at: west, port: trunk, vlan: 100, addresses: [10.1.1.1/24]}
      branch: &branch {at: east, addresses: [10.2.1.1/24]}
  clinic:
    links: *link
    sites:
      hq: {at: west, port: trunk, vlan: 200, addresses: [10.1.1.1/24], dhcp: true, dns: [10.2.1.2]}
      branch: *branch

  sales:                          # on the LAN, a host's address picks its VPN
    links: *link
    sites:
      desks: {at: west, port: lan, addresses: [10.1.1.1/24], members: [10.1.1.0/26]}
      boss: {at: west, port: lan, addresses: [10.1.1.254/24], members: [10.1.1.200], destinations: [10.2.0.0/16]}
      branch: *branch
  support:
    links: *link
    sites:
      desks: {at: west, port: lan, addresses: [10.1.1.1/24], members: [10.1.1.64/26]}
      boss: {at: west, port: lan, addresses: [10.1.1.254/24], members: [10.1.1.200], destinations: [10.3.0.0/16]}
      branch: {at: east, addresses: [10.2.1.1/24, 10.3.1.1/24]}
