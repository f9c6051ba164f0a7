# Sites with both families, under each kind of encryption. The link west–east has only
# IPv6, and room for customers' packets of 1500 bytes. `vns plan` shows each VPN's MTU.
#
#   vns lab exec bank/hq -- ping -c 3 2001:db8:2::2
#   vns lab exec clinic/hq -- ping -c 1 -M do -s 1472 10.2.1.2    # is told that it is too big
version: 1

routers: {west: {}, east: {}, north: {}}

links:
  - {between: [west, east], bandwidth: 30Mbit, delay: 1ms, mtu: 1700, addresses: ["2001:db8:ff::/127", "2001:db8:ff::1/127"]}
  - {between: [west, north], bandwidth: 30Mbit, delay: 1ms}
  - {between: [north, east], bandwidth: 30Mbit, delay: 1ms}

vpns:
  bank:
    links: &round [{between: [west, north], bandwidth: 8Mbit}, {between: [north, east], bandwidth: 8Mbit}]
    classes: &classes
      voice: {match: {protocol: udp, port: 5004, destination: [10.0.0.0/8, "2001:db8::/32"]}, rate: 500kbit}
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24, "2001:db8:1::1/64"]}
      branch:
        at: east
        addresses: [10.2.1.1/24, "2001:db8:2::1/64"]
        routes: {"2001:db8:800::/40": "2001:db8:2::2"}
  clinic: {encryption: wireguard, links: *round, classes: *classes, sites: *sites}
  school: {encryption: none, routing: rip, links: *round, classes: *classes, sites: *sites}
  studio:
    links: [{between: [west, east], bandwidth: 8Mbit}]
    sites: *sites
