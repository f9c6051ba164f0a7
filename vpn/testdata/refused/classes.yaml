version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], bandwidth: 100Mbit}]
vpns:
  keys:
    signaling: ldp
    classes:
      bare: {rate: 1Mbit}
      idle: {match: {port: 1}}
      default: {match: {port: 2}, rate: 1Mbit}
      ports: {match: {protocol: icmp, port: 7}, rate: 1Mbit}
      values: {match: {protocol: quic, port: [0, 9-8], dscp: 64, source: 10.1.1.1/24, destination: "::ffff:1.2.3.4", vlan: 3}, rate: 5}
      low: {match: {port: 3}, rate: 2Mbit, limit: 1Mbit}
      late: {match: {port: 4}, rate: 1Mbit, delay: 5ms}
      both: {rate: 1Mbit, delay: 5ms, packet: 400, classes: {in: {match: {port: 5}, rate: 5%}}}
      holder: {limit: 1Mbit, classes: {in: {match: {port: 6}, limit: 5%}}}
      deep: {rate: 1Mbit, classes: {b: {rate: 90%, classes: {c: {rate: 90%, classes: {d: {rate: 90%, classes: {e: {match: {}, rate: 90%}}}}}}}}}
      all: {match: {}, rate: 1Mbit}
      never: {match: {port: 8}, rate: 1Mbit}
  room:
    links: [{between: [a, b], bandwidth: 10Mbit}, {between: [a, b], bandwidth: 2Mbit}]
    classes:
      web: {rate: 50%, classes: {x: {match: {port: 1}, rate: 60%}, y: {match: {port: 2}, rate: 60%}}}
      voice: {match: {port: 3}, rate: 64kbit, delay: 2ms, packet: 400}
      tiny: {match: {port: 4}, rate: 0.1%}
      hidden: {match: {protocol: udp, source_port: 3}, rate: 8kbit}

#> 6:16: unknown signaling "ldp"; choose from none and rsvp
#> 8:13: a class needs "match"; add, for example, "match: {protocol: udp, port: 5004}"
#> 9:7: class "idle": it has neither a "rate" nor a "limit"; add, for example, a rate of 1Mbit
#> 10:7: class "default": that name is kept for what no class matches, which gets the rest of the bandwidth; choose another
#> 11:22: this match has a port, and a protocol that has none; ports go with tcp, udp, sctp, dccp and udplite
#> 12:34: protocol "quic" is unknown; write a number up to 255, or one of ah, dccp, esp, gre, icmp, icmpv6, igmp, ospf, rsvp, sctp, tcp, udp, udplite
#> 12:47: port "0" is no port; write a number from 1 to 65535, or a rising range such as 5000-5010
#> 12:50: port "9-8" is no port; write a number from 1 to 65535, or a rising range such as 5000-5010
#> 12:62: dscp "64" is unknown; write a number from 0 to 63, or a name such as ef, af41 or cs3
#> 12:74: source "10.1.1.1/24" has host bits set; write 10.1.1.0/24, or 10.1.1.1 for the one host
#> 12:100: destination "::ffff:1.2.3.4" is IPv4 written as IPv6, which no packet has; write it like 1.2.3.4
#> 12:118: unknown key "vlan"; choose from destination, destination_port, dscp, port, protocol, source and source_port
#> 12:134: rate "5" has no unit; write 5kbit, 5Mbit or 5Gbit
#> 13:7: class "low": its limit of 1Mbit is below its rate of 2Mbit; raise it, or remove it
#> 14:7: class "late": "delay" needs "packet", the size in bytes of the largest packet; add, for example, a packet of 400
#> 15:7: class "both": it has both "delay" and "classes"; move the delay to one of those
#> 16:7: class "holder": it has "classes" but no "rate" for them to share; add one
#> 17:111: classes nest 4 deep at most; move these up
#> 19:7: class "never" can get no packet, since "all" comes first and matches all of them; move that behind it, or narrow it
#> 23:96: class "web/y" of vpn "room" needs 3Mbit, but only 2Mbit of the 5Mbit of class "web" in virtual link a–b is free;
#>   (x holds 3Mbit) lower its rate, or raise that
#> 24:39: class "voice" of vpn "room" needs 2.18Mbit to send 400 bytes and their headers within 2ms, but only 1Mbit of the 2Mbit of virtual link a–b is free;
#>   (web holds 1Mbit) allow more delay, or raise that
#> 25:38: class "tiny": in virtual link a–b its rate is 0.1% of 2Mbit, which is 2kbit; the least is 8kbit
#> 26:7: class "hidden" can get no packet, since "voice" comes first and matches all of them; move that behind it, or narrow it
