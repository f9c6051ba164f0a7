version: 1
routers: {a: {}, b: {}, c: {}, d: {}, e: {}}
links:
  - {between: [a:eth0, b:lo], bandwidth: 200kbit, mtu: 699, delay: 11s}
  - {between: [a:eth0, c:vs12-1], bandwidth: 35Gbit, delay: 5}
  - {between: [b, a], bandwidth: 1,5Mbit, delay: -1ms}
  - {between: [a, a], bandwidth: 1Mbit}
  - {between: [a, b, c], bandwidth: 50%}
  - {between: [a:sixteen-bytes-16, d], bandwidth: 1Mbit, addresses: [10.0.0.1/16, 10.0.0.2/16], name: x}
  - {between: [b, d], bandwidth: 1Mbit, addresses: [10.0.1.0/31, 10.0.1.1/31]}
  - {between: [b, e], bandwidth: 1Mbit, name: x}
  - {between: [c, d], bandwidth: 1Mbit, addresses: [10.1.0.1/30, 10.1.0.1/30]}
  - {between: [c, e], bandwidth: 1Mbit, addresses: [10.2.0.3/30, 10.2.0.1]}
  - {}
  - a to b

#> 4:24: Linux keeps the name "lo" for itself; name the device that the cable is in, such as eth1
#> 4:42: bandwidth "200kbit" leaves nothing to reserve; a link needs more than the 200kbit that it keeps for control traffic
#> 4:56: mtu can't be "699"; write a whole number from 700 to 9216
#> 4:68: delay "11s" is too long; the most is 10s
#> 5:16: port eth0 of router "a" is given to both the link on line 4 and the link on line 5; give each a port of its own
#> 5:24: port "vs12-1" is named like the devices that VNS creates; rename the device
#> 5:46: bandwidth "35Gbit" is too high; the most is 34Gbit
#> 5:61: delay "5" is not a time; write a number and us, ms, s, m or h, such as 5ms
#> 6:5: the link on line 4 also joins "b" and "a"; give parallel links a "name" to tell them apart
#> 6:34: bandwidth "1,5Mbit" has a comma; write a point for decimals and nothing between thousands, as in 1.5Mbit or 1500kbit
#> 6:50: delay "-1ms" is too short; the least is 0s
#> 7:15: this link joins router "a" to itself; name two different routers
#> 8:15: between needs a list of two, not 3; write it as [west, east] or [west:eth1, east:eth0]
#> 8:37: bandwidth "50%" is not a rate; write a number and kbit, Mbit or Gbit, such as 10Mbit
#> 9:16: port "sixteen-bytes-16" is not a Linux device name; use 1 to 15 bytes with no space, "/", ":" or "%", such as eth1
#> 10:52: 10.0.1.0/31 of link b–d overlaps 10.0.0.0/16 of link x (line 9); give each link a subnet of its own
#> 11:47: the link on line 9 is also named "x"; give each its own name
#> 12:52: both ends have the address 10.1.0.1; give each its own
#> 13:53: "10.2.0.3/30" is its subnet's network or broadcast address; use a host's, such as 10.2.0.1/30
#> 13:66: "10.2.0.1" needs a prefix length, as in 10.2.0.1/24
#> 14:5: a link needs "bandwidth"; add, for example, "bandwidth: 100Mbit"
#> 14:5: a link needs "between"; add, for example, "between: [west, east]"
#> 15:5: an item of links needs "key: value" entries here, but this is "a to b"
