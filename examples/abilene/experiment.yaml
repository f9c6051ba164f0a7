# The experiment of section 5.2 of Bavier et al., "In VINI Veritas" (SIGCOMM 2006).
#   vns experiment run experiment.yaml
version: 1
title: A cut in Abilene
description: >
  The link from Denver to Kansas City fails, and traffic from Washington to Seattle
  goes round by the south until it is mended. The paper measured round trips of 76 and 93 ms.
network: network.yaml
vpns: [ospf, spf]
duration: 60s
step: 500ms
calibrate: true # or an emulated CPU adds its own time at each of the hops

traffic:
  echo: {ping: [washington, seattle], interval: 100ms}
  # With the paper's window, TCP is held back by the round trip, and fills no queue.
  # It rests while round trips are judged, since it keeps an emulated CPU busy.
  over-the-cut: {tcp: [washington, seattle], window: 16kB, from: 6s, until: 19s}
  over-the-repair: {tcp: [washington, seattle], window: 16kB, from: 30s, until: 47s}

timeline:
  - {at: 10s, link: [denver, kansas-city], state: down}
  - {at: 34s, link: [denver, kansas-city], state: up}

expect:
  - &north
    traffic: echo
    until: 6s
    rtt: {about: 76ms, within: 5%, of: min}
    path: [washington, new-york, chicago, indianapolis, kansas-city, denver, seattle]
  - traffic: echo
    from: 20s
    until: 30s
    rtt: {about: 93ms, within: 5%, of: min}
    path: [washington, atlanta, houston, los-angeles, sunnyvale, seattle]
  - {<<: *north, from: 48s, until: 60s}
  - {traffic: echo, outage: {max: 8s}}
  - {traffic: over-the-repair, throughput: {min: 500kbit}}
