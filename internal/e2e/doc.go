// Package e2e tests the vns binary as a user runs it: whole labs, driven by its
// commands, and watched with ip, tc, nft and tshark. It also holds the
// benchmarks. Both need the build tag "kernel".
package e2e
