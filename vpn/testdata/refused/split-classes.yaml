version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], bandwidth: 10Mbit, name: one}, {between: [a, b], bandwidth: 10Mbit, name: two}]
vpns:
  wide:
    links: [{between: [a, b], bandwidth: 15Mbit, split: true}]
    classes:
      web: {match: {port: 80}, rate: 12Mbit}
      calls: {rate: 2Mbit, classes: {voice: {match: {port: 5004}, rate: 1Mbit, delay: 5ms, packet: 400}}}

#> 9:38: class "calls/voice": its delay can't be kept on virtual link a–b, which is split over 2 paths;
#>   remove "delay" and "packet", or lower that link's bandwidth until one path has room
