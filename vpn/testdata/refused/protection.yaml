version: 1
routers: {a: {}, b: {}, c: {}, d: {}, leaf: {}}
links:
  - {between: [a, b], bandwidth: 100Mbit, delay: 1ms, bfd: sometimes}
  - {between: [b, c], bandwidth: 100Mbit, delay: 1ms, bfd: {interval: 1ms, multiplier: 0}}
  - {between: [c, d], bandwidth: 100Mbit, delay: 1ms, bfd: {interval: 100, echo: true}}
  - {between: [a, c], bandwidth: 10Mbit, delay: 9ms}
  - {between: [b, d], bandwidth: 10Mbit, delay: 9ms}
  - {between: [d, leaf], bandwidth: 100Mbit}
vpns:
  first: {links: [{between: [a, b], bandwidth: 4Mbit, protect: true}]}
  acme:
    nodes: {twin: {router: a}}
    links:
      - {between: [a, leaf], bandwidth: 1Mbit, protect: true}
      - {between: [a, b], bandwidth: 8Mbit, protect: true}
      - {between: [a, b], bandwidth: 1Mbit, protect: true, max_delay: 5ms}
      - {between: [a, d], bandwidth: 1Mbit, protect: true, via: [b, c]}
      - {between: [a, twin], bandwidth: 1Mbit, protect: true}
      - {between: [a, c], bandwidth: 1Mbit, protect: maybe}

#> 4:60: bfd can't be "sometimes"; write off or {interval: 100ms, multiplier: 3}
#> 5:71: interval "1ms" is too short; the least is 10ms
#> 5:88: multiplier can't be "0"; write a whole number from 1 to 255
#> 6:71: interval "100" is not a time; write a number and us, ms, s, m or h, such as 100ms
#> 6:76: unknown key "echo"; choose from interval and multiplier
#> 15:57: vpn "acme" can't be protected from router "a" to "leaf": every path crosses link d–leaf; add a link that goes round it, or remove "protect"
#> 16:54: vpn "acme" can't be protected from router "a" to "b": a second path needs 8Mbit on link a–c, but only 5.8Mbit of 9.8Mbit is free
#>   (first holds 4Mbit); lower it, or add bandwidth
#> 17:54: vpn "acme" can't be protected from router "a" to "b": a second path needs 10ms, and max_delay is 5ms; raise it;
#>   this is proved impossible
#> 18:54: vpn "acme" can't be protected from router "a" to "d": every other path shares a link with the one that "via" gives; remove "via", and two will be found
#> 19:57: both nodes are on router "a", so there is no path to protect; remove "protect"
#> 20:54: protect can't be "maybe"; write true or false
