version: 1
routers: {a: {internal: 10Mbit}, b: {}, c: {}, d: {}}
links:
  - {between: [a, b], bandwidth: 10Mbit, delay: 1ms}
  - {between: [a, c], bandwidth: 20Mbit, delay: 5ms}
  - {between: [c, b], bandwidth: 20Mbit, delay: 5ms}
  - {between: [c, d], bandwidth: 1Mbit, name: old}
  - {between: [c, d], bandwidth: 5Mbit, name: new}
vpns:
  first:
    nodes: {a2: {router: a}}
    links:
      - {between: [a, b], bandwidth: 100%, via: []}
      - {between: [a, a2], bandwidth: 60%}
  second:
    nodes: {a2: {router: a}}
    links:
      - {between: [a, a2], bandwidth: 5Mbit}
      - {between: [a, b], bandwidth: 1Mbit, max_delay: 2ms}
      - {between: [a, c], bandwidth: 20Mbit}
      - {between: [a, c], bandwidth: 1Mbit, via: [b]}
      - {between: [c, d], bandwidth: 2Mbit, via: [old]}

#> 18:39: vpn "second" needs 5Mbit inside router "a", but only 4Mbit of 10Mbit is free
#>   (first holds 6Mbit); lower it, or raise the router's "internal"
#> 19:38: vpn "second" needs 1Mbit on link a–b, but all of its 9.8Mbit is taken
#>   (first holds 9.8Mbit); lower it, or raise max_delay to 10ms and route it via c
#> 20:38: vpn "second" needs 20Mbit on link a–c, but only 19.8Mbit can be reserved there;
#>   lower it, or add bandwidth: no other path has room
#> 21:38: vpn "second" needs 1Mbit on link a–b, but all of its 9.8Mbit is taken
#>   (first holds 9.8Mbit); lower it, or take the direct link with "via: []"
#> 22:38: vpn "second" needs 2Mbit on link old, but only 800kbit can be reserved there;
#>   lower it, or route it via new;
#>   this is proved impossible
