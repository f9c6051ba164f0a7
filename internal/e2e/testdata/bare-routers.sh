#!/usr/bin/env bash
# Cables two routers and two hosts, and follows the manual's steps in west.sh and
# east.sh. The lab ends whatever this leaves running.

# Stands in for systemd: starts a daemon with its options, and waits for its port.
systemctl() {
	local daemon=${3#vns-} port=7401 options
	[ "$daemon" = router ] || port=7400
	read -ra options < <(sed 's/^OPTIONS=//' "$VNS_HOME/default/vns-$daemon" 2>/dev/null) || :
	setsid vns "$daemon" "${options[@]}" </dev/null >"$VNS_HOME/$daemon.log" 2>&1 &
	for _ in $(seq 300); do
		grep -q "$daemon running" "$VNS_HOME/$daemon.log" && ss -Hltn "sport = :$port" | grep -q . && return
		sleep 0.2
	done
	cat "$VNS_HOME/$daemon.log" >&2
	false
}
export -f systemctl

on() {
	VNS_HOME=$PWD/$1 ip netns exec "$@"
}

for machine in west east hq branch; do
	ip netns add $machine
	ip -n $machine link set lo up
	mkdir -p $machine/default
done
ip link add eth1 netns west type veth peer eth1 netns east
for site in west:hq:10.1.1 east:branch:10.2.1; do
	IFS=: read -r router host subnet <<<"$site"
	ip link add eth2 netns "$router" type veth peer eth0 netns "$host"
	printf '%s\n' 'link set eth0 up' "address add $subnet.2/24 dev eth0" "route add default via $subnet.1" | ip -n "$host" -batch -
done

on west bash -eu west.sh
TOKEN=$(on west vns token create east) on east bash -eu east.sh
on west vns apply network.yaml # waits until it has converged
on west vns status
on west vns trace bank hq branch
on hq ping -c 1 -W 20 10.2.1.2
