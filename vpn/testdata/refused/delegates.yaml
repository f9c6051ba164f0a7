version: 1
routers: {a: {}}
vpns:
  none: {routing: custom}
  two:
    routing: custom
    max_routes: 0
    delegates:
      x: {routes: true, command: bird -f, max_routes: 9}
      y: {routes: true, command: [], cpu: 25, memory: 64}
      z: {max_routes: 9, memory: 1MiB, processes: 2, bundle: ./z}
  builtin: {max_routes: 9, self_service: {colour: red}, delegates: {x: {routes: true, command: x}}}
  preset: {routing: ospf, delegates: {ospf: {command: x}}}
  many: {delegates: {a: &d {command: x}, b: *d, c: *d, d: *d, e: *d}}
  first: {nodes: {a: {}, again: {router: a}}, self_service: {cpu: 40%}}
  second: {nodes: {a: {}}, routing: babel, delegates: {babel: {cpu: 20.01%}}}
  small: {nodes: {a: {}}, transit: 10.0.0.0/27, self_service: true}

#> 4:19: no delegate routes vpn "none"; add one with "routes: true" under "delegates", or let its tenant do so with "self_service: true"
#> 7:17: max_routes can't be "0"; write a whole number from 1 to 1000000
#> 9:34: no shell splits the command into words; write a list, such as [bird, -f], or [sh, -c, SCRIPT]
#> 9:55: vpn "two" has "max_routes" already (line 7); remove one
#> 10:7: delegates "x" and "y" both route, and only one can; remove "routes" from the other
#> 10:34: the command names no program; write it like [bird, -f, -c, bird.conf]
#> 10:43: cpu "25" is no share of a router; write a percentage from 0.01% to 100%, such as 25%
#> 10:55: memory "64" is not a size; write a number and MiB or GiB, such as 64MiB
#> 11:10: a delegate needs "command"; add, for example, "command: [bird, -f, -c, bird.conf]"
#> 11:23: delegate "z" does not route; remove "max_routes"
#> 11:34: memory "1MiB" is too little; the least is 16MiB
#> 11:51: processes can't be "2"; write a whole number from 16 to 32768
#> 11:62: bundle "./z" was not sent with the file; apply it with `vns apply`
#> 12:25: "max_routes" caps what a delegate installs, and "routing: spf" has none; remove it
#> 12:43: unknown key "colour"; choose from cpu, memory, processes and realtime
#> 12:81: delegate "x" can't route vpn "builtin", which has "routing: spf"; write "routing: custom", or remove this
#> 13:55: "ospf" is the preset of "routing: ospf", and takes only limits; remove "command", or use "routing: custom"
#> 14:21: vpn "many" has too many delegates; keep to 4, and one that routes
#> 16:69: vpn "second" needs 20.01% of the CPU on router "a", but only 20% is free; lower it, or another delegate's there
#> 17:36: transit 10.0.0.0/27 is too small for the nodes and virtual links of vpn "small"; make "transit" a /26 or a shorter prefix
