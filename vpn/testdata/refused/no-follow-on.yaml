# Each mistake is reported once, and causes no other complaint.
version: 1
routers: {west: {}, core: {}, east: {}, "far east": {}}
links:
  - {between: [west, Core], bandwidth: 10Mbit}
  - {between: [core, east], bandwith: 10Mbit}
  - {between: [east, "far east"], bandwidth: 10}
  - {between: [east, nowhere], bandwidth: 10Mbit, name: spur}
vpns:
  acme: &acme
    links:
      - {between: [west, eats], bandwidth:1Mbit}
      - {between: [east, "far east"], bandwidth: 50%, via: [spur]}
    sites:
      a: {at: west, addresses: 10.1.1.1/33, routes: {10.8.0.0/16: 10.1.1.254}}
      b: {at: "far east", addresses: 10.2.1.1/24}
  globex: *acme
  initech: {<<: *acme, encryption: none}
  hooli:
    sites:
      a: {at: west, addresses: 10.1.1.1/24, bandwidth: 1Mbit}
      b: {at: east, addresses: 10.2.1.1/24}

#> 3:41: the name "far east" has ' ' in it; use only letters, digits, "-", "_" and "."
#> 5:22: unknown router "Core"; did you mean "core"?
#> 6:29: unknown key "bandwith"; did you mean "bandwidth"?
#> 7:46: bandwidth "10" has no unit; write 10kbit, 10Mbit or 10Gbit
#> 8:22: unknown router "nowhere"; choose from core, east, far east and west
#> 12:26: unknown router or node "eats"; did you mean "east"?
#> 12:33: "bandwidth:1Mbit" is read as one word; put a space after the colon
#> 15:32: "10.1.1.1/33" is not an IPv4 address with a prefix length; write it like 10.1.1.1/24, with no leading zeros
#> 22:7: site "b" has no bandwidth, and the design of vpn "hooli" needs that of every site; add, for example, "bandwidth: 1Mbit"
