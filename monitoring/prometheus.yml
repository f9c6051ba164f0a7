# Scrapes the controller, and every router through it. See docs/monitoring.md.
global:
  scrape_interval: 30s
  scrape_timeout: 20s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: vns
    scheme: https
    authorization: &token
      type: Bearer                   # Prometheus 2.42 assumes it only for scrapes
      credentials_file: vns.token    # from `vns user add prometheus --role viewer`
    tls_config: &authority
      ca_file: ca.pem                # the controller's controller/ca.pem
      server_name: controller.vns    # the name in its certificate, at any address
    http_sd_configs:
      - url: https://192.0.2.1:7400/targets
        authorization: *token
        tls_config: *authority
