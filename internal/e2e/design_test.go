//go:build kernel

package e2e

// designIsOneRouter leaves the lab with another file, which has the routers and links of
// testdata/failures.yaml. Its VPN has no encryption, so no tunnel hides the nodes.
func designIsOneRouter(l lab) {
	l.vns("apply", l.write(`version: 1
controller: {at: c}
routers: {a: {}, b: {}, c: {}}
links:
  - {between: [a, b], bandwidth: 1.2Mbit}
  - {between: [a, c], bandwidth: 700kbit, delay: 1ms}
  - {between: [b, c], bandwidth: 700kbit, delay: 1ms}
vpns:
  aside:
    id: 4
    encryption: none
    redundant: true
    sites:
      hq: {at: a, addresses: 10.1.1.1/24, bandwidth: 400kbit}
      branch: {at: b, addresses: 10.2.1.1/24, bandwidth: 400kbit}
      depot: {at: c, addresses: 10.3.1.1/24, bandwidth: 400kbit}
`))
	l.vns("lab", "link", "a", "b", "down")
	defer l.vns("lab", "link", "a", "b", "up")
	l.awaitRoute("aside", "hq", "branch", "a c b")
	if got := l.sh("aside/hq", "echo $(traceroute -nq 1 -N 1 -w 20 %s | awk 'NR > 1 {print $2}')", branchHost); got != "10.1.1.1 "+branchHost {
		l.Errorf("traceroute shows %s", got)
	}
}
