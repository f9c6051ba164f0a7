version: 1
routers: {a: {}, b: {}}
links: [{between: [a, b], bandwidth: 10Gbit}]
vpns:
  acme:
    links:
      - {between: [a, b], bandwidth: 1Mbit, delay: 20, jitter: 1ms}
      - {between: [a, b], bandwidth: 1Mbit, delay: -1ms}
      - {between: [a, b], bandwidth: 1Mbit, delay: 1m}
      - {between: [a, b], bandwidth: 1Mbit, jitter: 5ms}
      - {between: [a, b], bandwidth: 1Mbit, loss: 0.01}
      - {between: [a, b], bandwidth: 1Mbit, loss: 5}
      - {between: [a, b], bandwidth: 1Mbit, loss: 101%}
      - {between: [a, b], bandwidth: 1Mbit, loss: 0, delay: 0}
      - {between: [a, b], bandwidth: 1Mbit, loss: 100 %}
      - {between: [a, b], bandwidth: 1Mbit, delay: 5s, jitter: 2s}
  deep:
    links:
      - {between: [a, b], bandwidth: 1Gbit, delay: 1s}
      - {between: [a, b], bandwidth: 1Mbit, limit: 1Gbit, delay: 1s, jitter: 100ms}
  slow:
    encryption: wireguard
    links: [{between: [a, b], bandwidth: 1Mbit, delay: 2s, jitter: 1ms}, {between: [a, b], bandwidth: 1Mbit, delay: 2s}]

#> 7:52: delay "20" is not a time; write a number and us, ms, s, m or h, such as 20ms
#> 8:52: delay "-1ms" is too short; the least is 0s
#> 9:52: delay "1m" is too long; the most is 10s
#> 10:53: jitter 5ms is more than this virtual link's delay of 0s, which it varies up and down; lower it, or write "delay: 5ms"
#> 11:51: loss "0.01" could be a percentage or a fraction; write 0.01% or 1%
#> 12:51: loss "5" has no unit; write 5%
#> 13:51: loss can't be "101%"; write a percentage from 0 to 100 with at most 6 decimals, such as 1% or 0.05%
#> 16:64: jitter "2s" is too long; the most is 1s
#> 20:19: with this virtual link, the delays of vpn "deep" make router "a" hold 263MB of packets, and the most is 256MB;
#>   lower a delay, or the bandwidth or limit that it applies to
#> 23:23: this virtual link delays packets by up to 2.001s, and WireGuard's handshake gives up beyond 2s; lower its delay, or write "encryption: ipsec"
