  twins:
    # More nodes in a row than the kernel lets mirred deliver one packet to.
    nodes: {n1: &here {router: CORE}, n2: *here, n3: *here, second: *here}
    links:
      - {between: [CORE, n1], bandwidth: 1Mbit}
      - {between: [n1, n2], bandwidth: 1Mbit}
      - {between: [n2, n3], bandwidth: 1Mbit}
      - {between: [n3, second], bandwidth: 1Mbit}
    sites:
      left: {at: CORE, addresses: [10.1.1.1/24]}
      right: {at: second, addresses: [10.2.1.1/24]}
  wide:
    links: [{between: [CROSSED, FAR], bandwidth: 1Mbit, limit: 2Mbit}]
    sites:
      hq: {at: CROSSED, addresses: [10.1.1.1/24]}
      branch: {at: FAR, addresses: [10.2.1.1/24], routes: {10.8.0.0/16: 10.2.1.2}}
