#!/usr/bin/env bash
# Runs BIRD's OSPF, with BFD at 100 ms × 3, on a triangle of plain namespaces. The
# link from ospf1 to ospf2 passes the bridge "wire" in the namespace of that name,
# where its ports "to1" and "to2" can be cut. 10.9.0.N is ospfN's own address.

ip netns add wire
ip -n wire link add wire up type bridge
for n in 1 2 3; do
	ip netns add ospf$n
	ip netns exec ospf$n sh -c "echo 1 >/proc/sys/net/ipv4/ip_forward; ip link set lo up; ip address add 10.9.0.$n/32 dev lo"
done
for n in 1 2; do
	ip -n wire link add to$n up master wire type veth peer direct netns ospf$n
	ip -n ospf3 link add to$n up type veth peer round netns ospf$n
	ip -n ospf3 address add 10.8.$n.3/24 dev to$n
	printf '%s\n' "address add 10.8.0.$n/24 dev direct" "address add 10.8.$n.$n/24 dev round" 'link set direct up' 'link set round up' |
		ip -n ospf$n -batch -
done
for n in 1 2 3; do
	cat >/tmp/ospf$n.conf <<END
router id 10.9.0.$n;
protocol device {}
protocol kernel { ipv4 { export all; }; }
protocol bfd { interface "*" { interval 100 ms; multiplier 3; }; }
protocol ospf {
	ipv4 { import all; };
	area 0 {
		interface "lo" { stub; };
		interface "*" { type ptp; hello 1; bfd on; };
	};
}
END
	ip netns exec ospf$n bird -c /tmp/ospf$n.conf -s /tmp/ospf$n.ctl -P /tmp/ospf$n.pid </dev/null >/dev/null
done
