  twins:
    nodes: {second: {router: CORE}}
    links: [{between: [CORE, second], bandwidth: 1Mbit}]
    sites:
      left: {at: CORE, addresses: [10.1.1.1/24]}
      right: {at: second, addresses: [10.2.1.1/24]}
  wide:
    rekey: 10s
    links: [{between: [CROSSED, FAR], bandwidth: 1Mbit, limit: 2Mbit}]
    sites:
      hq: {at: CROSSED, addresses: [10.1.1.1/24]}
      branch: {at: FAR, addresses: [10.2.1.1/24], routes: {10.8.0.0/16: 10.2.1.2}}
