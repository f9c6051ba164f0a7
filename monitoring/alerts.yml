# Examples to start from. alerts_test.yml tests them: promtool test rules alerts_test.yml
groups:
  - name: vns
    rules:
      - alert: VNSControllerDown
        expr: absent(up{daemon="controller"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer. Routers go on forwarding, but nothing is watched.

      - alert: VNSRouterDown
        expr: vns_router_state{state=~"offline|failing"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Router {{ $labels.router }} is {{ $labels.state }}. See `vns status`.

      - alert: VNSLinkDown
        expr: vns_link_state{state="down"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Link {{ $labels.link }} is down. See `vns events`.

      - alert: VNSLinkNearlyFull
        expr: vns_link_reserved_bytes_per_second / vns_link_reservable_bytes_per_second > 0.9
        for: 15m
        labels: {severity: info}
        annotations:
          summary: Over 90% of link {{ $labels.link }} is reserved.

      - alert: VNSControlTrafficDropped
        expr: rate(vns_link_dropped_packets_total{share="control"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Router {{ $labels.router }} drops control traffic on link {{ $labels.link }}. Scrape less often, or look for other traffic marked CS6.

      - alert: VNSVPNDown
        expr: vns_vpn_state{state="down"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A site of VPN {{ $labels.vpn }} is cut off. See `vns status`.

      - alert: VNSVPNDegraded
        expr: sum by (vpn) (vns_vpn_state{state=~"degraded|converging|unknown"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: VPN {{ $labels.vpn }} is not whole. See `vns status`.

      - alert: VNSVirtualLinkLosesProbes
        expr: |
          1 - rate(vns_virtual_link_probes_answered_total[10m]) / rate(vns_virtual_link_probes_total[10m]) > 0.02
          and on (vpn, virtual_link, node, peer) vns_virtual_link_state{state=~"up|backup"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Virtual link {{ $labels.virtual_link }} of VPN {{ $labels.vpn }}, from {{ $labels.node }} to {{ $labels.peer }}, loses over 2% of its probes.

      - alert: VNSVirtualLinkSaturated
        expr: |
          sum by (vpn, virtual_link, node, peer) (rate(vns_virtual_link_dropped_packets_total[5m]))
          / sum by (vpn, virtual_link, node, peer) (rate(vns_virtual_link_sent_packets_total[5m])) > 0.05
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Virtual link {{ $labels.virtual_link }} of VPN {{ $labels.vpn }}, from {{ $labels.node }} to {{ $labels.peer }}, is offered more than it can carry.

      - alert: VNSTunnelKeysFail
        expr: vns_tunnel_keying_failed == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Node {{ $labels.node }} of VPN {{ $labels.vpn }} can't agree keys with {{ $labels.peer }}.

      - alert: VNSBGPNeighbourDown
        expr: vns_bgp_neighbour_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: VPN {{ $labels.vpn }} has no BGP with {{ $labels.neighbour }}.

      - alert: VNSDelegateCrashes
        expr: vns_delegate_crashes >= 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Delegate {{ $labels.delegate }} of VPN {{ $labels.vpn }} keeps ending on node {{ $labels.node }}. See `vns delegate logs`.

      - alert: VNSRouterKeepsRepairing
        expr: increase(vns_repairs_total[1h]) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Something keeps changing router {{ $labels.router }}'s kernel. See `vns status`.

      - alert: VNSCertificateEndsSoon
        expr: |
          vns_certificate_expiry_timestamp_seconds - time() < 7 * 86400
          or vns_console_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A certificate of {{ $labels.instance }} ends within a week.
