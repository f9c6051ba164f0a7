// Package monitoring holds examples for Prometheus and Grafana, and tests them.
package monitoring
