name: fabric
topology:
  kinds:
    linux: {image: alpine}
  nodes:
    spine:
      kind: nokia_srlinux
      labels: {graph-geoCoordinateLat: "59.91", graph-geoCoordinateLng: "10.75"}
    leaf:
      labels: {latitude: 60.39, longitude: 5.32}
    br0: {kind: bridge}
    "007":
  links:
    - endpoints: ["spine:e1-1", "leaf:eth1"]
    - endpoints: ["leaf:eth2", "spine:ethernet-1/2"]
      mtu: 9500
    - type: veth
      endpoints:
        - {node: leaf, interface: eth3}
        - {node: br0, interface: leaf3, mac: "02:00:00:00:00:01"}
      vars: {bandwidth: 10Gbit, delay: 2 ms}
    - endpoints: ["007:eth1", "br0:bond"]
    - endpoints: ["host:veth9", "007:eth2"]
    - type: macvlan
      endpoint: {node: spine, interface: e1-9}
      host-interface: enp0s3
