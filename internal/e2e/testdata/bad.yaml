  greedy:
    links: [{between: [NEAR, CORE], bandwidth: 100Mbit}]
  lost:
    links: [{between: [NEAR, nowhere], bandwidth: 1Mbit}]
  odd:
    colour: red
  doubled:
    sites:
      one: {at: NEAR, addresses: [10.1.1.1/16]}
      two: {at: NEAR, addresses: [10.1.2.1/24]}
  apart:
    sites:
      one: {at: NEAR, addresses: [10.1.1.1/24]}
      two: {at: FAR, addresses: [10.2.1.1/24]}
  bytes:
    links: [{between: [CORE, FAR], bandwidth: 10MB}]
