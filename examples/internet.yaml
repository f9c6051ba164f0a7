# Two customers with the same addresses share one public address, and one of them shares
# a network with a third. In a lab, the host bank/internet is the uplink's gateway.
#
#   vns lab exec bank/branch -- ping -c 3 203.0.113.1
#   vns lab exec bank/branch -- ping -c 3 10.9.0.2
version: 1

routers: {west: {}, east: {}, north: {}}

links:
  - {between: [west, east], bandwidth: 30Mbit, delay: 1ms}
  - {between: [west, north], bandwidth: 30Mbit, delay: 1ms}
  - {between: [north, east], bandwidth: 30Mbit, delay: 1ms}

vpns:
  bank:
    links: &link [{between: [west, east], bandwidth: 5Mbit}]
    sites: &sites
      hq: {at: west, addresses: [10.1.1.1/24]}
      branch: {at: east, addresses: [10.2.1.1/24]}
    internet:
      <<: &uplink {at: west, port: wan, addresses: [203.0.113.2/24], gateway: 203.0.113.1}
      forwards: [{protocol: tcp, port: 8080, to: "10.2.1.2:80"}]
    imports: {vendor: [10.9.0.0/24]}

  school:
    encryption: none
    links: *link
    sites: *sites
    internet: *uplink

  vendor:                         # bank's branch reaches it, and bank's hq does not
    sites:
      shop: {at: west, addresses: [10.9.0.1/24]}
    imports: {bank: [10.2.1.0/24]}
