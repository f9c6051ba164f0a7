# Each alert is quiet for the first 10 minutes, and then its fault begins.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{daemon="controller"}', values: 1x9 0x60}
    alert_rule_test:
      - {alertname: VNSControllerDown, eval_time: 10m}
      - alertname: VNSControllerDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The controller does not answer. Routers go on forwarding, but nothing is watched.

  - interval: 1m
    input_series:
      - {series: 'vns_router_state{router="west", state="offline"}', values: 0x9 1x60}
      - {series: 'vns_router_state{router="east", state="up"}', values: 1x70}
    alert_rule_test:
      - {alertname: VNSRouterDown, eval_time: 10m}
      - alertname: VNSRouterDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, router: west, state: offline}
            exp_annotations:
              summary: Router west is offline. See `vns status`.

  - interval: 1m
    input_series:
      - {series: 'vns_link_state{link="a", state="down"}', values: 0x9 1x60}
      - {series: 'vns_link_state{link="b", state="up"}', values: 1x70}
    alert_rule_test:
      - {alertname: VNSLinkDown, eval_time: 10m}
      - alertname: VNSLinkDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, link: a, state: down}
            exp_annotations:
              summary: Link a is down. See `vns events`.

  - interval: 1m
    input_series:
      - {series: 'vns_link_reserved_bytes_per_second{link="a"}', values: 90x9 91x60}
      - {series: 'vns_link_reservable_bytes_per_second{link="a"}', values: 100x70}
    alert_rule_test:
      - {alertname: VNSLinkNearlyFull, eval_time: 10m}
      - alertname: VNSLinkNearlyFull
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: info, link: a}
            exp_annotations:
              summary: Over 90% of link a is reserved.

  - interval: 1m
    input_series:
      - {series: 'vns_link_dropped_packets_total{router="west", link="a", share="control"}', values: 0x9 0+60x60}
      - {series: 'vns_link_dropped_packets_total{router="west", link="a", share="ordinary"}', values: 0+600x70}
    alert_rule_test:
      - {alertname: VNSControlTrafficDropped, eval_time: 10m}
      - alertname: VNSControlTrafficDropped
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, router: west, link: a, share: control}
            exp_annotations:
              summary: Router west drops control traffic on link a. Scrape less often, or look for other traffic marked CS6.

  - interval: 1m
    input_series:
      - {series: 'vns_vpn_state{vpn="acme", state="down"}', values: 0x9 1x60}
      - {series: 'vns_vpn_state{vpn="globex", state="up"}', values: 1x70}
    alert_rule_test:
      - {alertname: VNSVPNDown, eval_time: 10m}
      - alertname: VNSVPNDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: critical, vpn: acme, state: down}
            exp_annotations:
              summary: A site of VPN acme is cut off. See `vns status`.

  - interval: 1m
    input_series:
      - {series: 'vns_vpn_state{vpn="acme", state="converging"}', values: 0x9 1x9 0x50}
      - {series: 'vns_vpn_state{vpn="acme", state="degraded"}', values: 0x19 1x50}
    alert_rule_test:
      - {alertname: VNSVPNDegraded, eval_time: 10m}
      - alertname: VNSVPNDegraded
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, vpn: acme}
            exp_annotations:
              summary: VPN acme is not whole. See `vns status`.

  - interval: 1m
    input_series:
      - {series: 'vns_virtual_link_probes_answered_total{vpn="acme", virtual_link="1", node="west", peer="east"}', values: 0+60x9 600+54x60}
      - {series: 'vns_virtual_link_probes_total{vpn="acme", virtual_link="1", node="west", peer="east"}', values: 0+60x70}
      - {series: 'vns_virtual_link_state{vpn="acme", virtual_link="1", node="west", peer="east", state="up"}', values: 1x70}
      - {series: 'vns_virtual_link_probes_answered_total{vpn="cut"}', values: 0x70}
      - {series: 'vns_virtual_link_probes_total{vpn="cut"}', values: 0+60x70}
      - {series: 'vns_virtual_link_state{vpn="cut", state="down"}', values: 1x70}
    alert_rule_test:
      - {alertname: VNSVirtualLinkLosesProbes, eval_time: 10m}
      - alertname: VNSVirtualLinkLosesProbes
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, vpn: acme, virtual_link: "1", node: west, peer: east}
            exp_annotations:
              summary: Virtual link 1 of VPN acme, from west to east, loses over 2% of its probes.

  - interval: 1m
    input_series:
      - {series: 'vns_virtual_link_dropped_packets_total{vpn="acme", virtual_link="1", node="west", peer="east", link="a"}', values: 0+10x9 100+100x60}
      - {series: 'vns_virtual_link_sent_packets_total{vpn="acme", virtual_link="1", node="west", peer="east", link="a"}', values: 0+1000x70}
    alert_rule_test:
      - {alertname: VNSVirtualLinkSaturated, eval_time: 10m}
      - alertname: VNSVirtualLinkSaturated
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: info, vpn: acme, virtual_link: "1", node: west, peer: east}
            exp_annotations:
              summary: Virtual link 1 of VPN acme, from west to east, is offered more than it can carry.

  - interval: 1m
    input_series:
      - {series: 'vns_tunnel_keying_failed{vpn="acme", node="west", peer="east"}', values: 0x9 1x60}
    alert_rule_test:
      - {alertname: VNSTunnelKeysFail, eval_time: 10m}
      - alertname: VNSTunnelKeysFail
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, vpn: acme, node: west, peer: east}
            exp_annotations:
              summary: Node west of VPN acme can't agree keys with east.

  - interval: 1m
    input_series:
      - {series: 'vns_bgp_neighbour_up{vpn="acme", neighbour="10.1.1.2"}', values: 1x9 0x60}
    alert_rule_test:
      - {alertname: VNSBGPNeighbourDown, eval_time: 10m}
      - alertname: VNSBGPNeighbourDown
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, vpn: acme, neighbour: "10.1.1.2"}
            exp_annotations:
              summary: VPN acme has no BGP with 10.1.1.2.

  - interval: 1m
    input_series:
      - {series: 'vns_delegate_crashes{vpn="acme", node="west", delegate="bird"}', values: 2x9 3+1x60}
    alert_rule_test:
      - {alertname: VNSDelegateCrashes, eval_time: 10m}
      - alertname: VNSDelegateCrashes
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, vpn: acme, node: west, delegate: bird}
            exp_annotations:
              summary: Delegate bird of VPN acme keeps ending on node west. See `vns delegate logs`.

  - interval: 1m
    input_series:
      - {series: 'vns_repairs_total{router="west"}', values: 0x9 0+1x60}
      - {series: 'vns_repairs_total{router="east"}', values: 0x9 1x60}
    alert_rule_test:
      - {alertname: VNSRouterKeepsRepairing, eval_time: 10m}
      - alertname: VNSRouterKeepsRepairing
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, router: west}
            exp_annotations:
              summary: Something keeps changing router west's kernel. See `vns status`.

  - interval: 1m
    input_series:
      - {series: 'vns_certificate_expiry_timestamp_seconds{instance="west"}', values: 605400x70}
      - {series: 'vns_certificate_expiry_timestamp_seconds{instance="east"}', values: 700000x70}
    alert_rule_test:
      - {alertname: VNSCertificateEndsSoon, eval_time: 10m}
      - alertname: VNSCertificateEndsSoon
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: west}
            exp_annotations:
              summary: A certificate of west ends within a week.
