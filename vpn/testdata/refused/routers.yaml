version: 1
controller: {at: z}
routers:
  a: {address: 192.0.2.1, max_nodes: -1}
  b: {address: 192.0.2.1, internal: 0Mbit}
  c: {address: 192.0.2.3/32}
  d: {address: 224.0.0.5}
  e: {address: 192.168.001.001}
  f: {address: 198.51.100.1}
  g: {address: 198.51.100.2}
  h: yes
  "\e[2J": {}
  a123456789b123456789c123456789d123456789e123456789f123456789g123: {}
  a: {}
Routers: {}
links:
  - {between: [f, a], bandwidth: 1Mbit, addresses: [198.51.100.1/24, 198.51.100.2/24]}

#> 2:18: unknown router "z"; choose from \x1b[2J, a, a123456789b123456789c123456789d123456789e123456789f123456789g123, b, c, d, e, f, g and h
#> 4:38: max_nodes can't be "-1"; write a whole number from 0 to 1000000
#> 5:16: router "b" has the address 192.0.2.1 of router "a" (line 4); give each router its own
#> 5:37: internal "0Mbit" is too low; the least is 8kbit
#> 6:16: "192.0.2.3/32" takes no prefix length here; write 192.0.2.3
#> 7:16: "224.0.0.5" overlaps 224.0.0.0/4, where no host can be; use unicast addresses, such as those of 10.0.0.0/8
#> 8:16: "192.168.001.001" is not an IPv4 address; write four numbers from 0 to 255 with no leading zeros, such as 192.0.2.1
#> 10:16: 198.51.100.2 lies in 198.51.100.0/24 of link a–f (line 17), but is not router "g"'s address there; use one outside that subnet
#> 11:6: "h" needs "key: value" entries here, but this is "yes"
#> 12:3: the name "\x1b[2J" has '\x1b' in it; use only letters, digits, "-", "_" and "."
#> 13:3: the name "a123456789b123456789c123456789d123456789e123456789f123456789g123" has 64 characters; use at most 63
#> 14:3: key "a" is already on line 4; keep only one
#> 15:1: key "Routers" is already on line 3; keep only one
