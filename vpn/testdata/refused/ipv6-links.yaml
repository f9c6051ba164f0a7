version: 1
routers: {a: {address: "2001:db8::1"}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit, addresses: [198.51.100.0/31, 198.51.100.1/31]}
  - {between: [b, c], bandwidth: 10Mbit, mtu: 1200}

#> 4:53: link a–b is IPv4, and can't carry the calls of routers that have IPv6 addresses; give it IPv6 ones
#> 5:5: link b–c is IPv6, which needs an "mtu" of 1280, and has 1200; raise it
