# Stock WireGuard clients join a VPN. The lab's host "outside" stands for a laptop.
#
#   vns peer add bank alice --at west >/tmp/alice.conf
#   vns lab exec outside -- wg-quick up /tmp/alice.conf
#   vns lab exec outside -- ping -c 3 10.2.1.2
version: 1

routers: {west: {}, east: {}, north: {}}

links:
  - {between: [west, east], bandwidth: 30Mbit, delay: 1ms}
  - {between: [west, north], bandwidth: 30Mbit, delay: 1ms}
  - {between: [north, east], bandwidth: 30Mbit, delay: 1ms}

vpns:
  bank:                           # needs no key for it, and gives users 100.96.0.0/16
    encryption: wireguard
    links: [{between: [west, east], bandwidth: 5Mbit}]
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24]}
      branch: {at: east, addresses: [10.2.1.1/24]}
  clinic:
    links: [{between: [west, east], bandwidth: 5Mbit}, {between: [north, east], bandwidth: 1Mbit}]
    remote_users: {addresses: [10.200.0.0/24], at: [north], max_users: 50}
    sites: *sites
