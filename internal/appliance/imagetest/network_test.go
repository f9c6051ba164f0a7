//go:build image

package imagetest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const networkFile = `
version: 1
controller: {at: west}
routers: {west: {address: 192.0.2.1}, core: {address: 192.0.2.2}, east: {address: 192.0.2.3}}
links:
  - {between: [west:enp0s16, core:enp0s16], addresses: [198.51.100.0/31, 198.51.100.1/31], bandwidth: 1Gbit, bfd: {interval: 2s}}
  - {between: [core:enp0s17, east:enp0s16], addresses: [198.51.100.2/31, 198.51.100.3/31], bandwidth: 1Gbit, bfd: {interval: 2s}}
vpns:
  bank:
    routing: ospf
    links: [{between: [west, east], bandwidth: 10Mbit}]
    sites:
      hq: {at: west, port: enp0s17, addresses: [10.1.1.1/24]}
      branch: {at: east, port: enp0s17, addresses: [10.2.1.1/24]}
`

// In a network, two spare ports of core stand in for the sites' hosts.
type network struct {
	t                *testing.T
	dir              string
	west, core, east *vm
}

func TestThreeRouters(t *testing.T) {
	dir := t.TempDir()
	n := &network{t, dir, newVM(t, dir, "west"), newVM(t, dir, "core"), newVM(t, dir, "east")}
	cable(n.west, n.core)
	cable(n.core, n.east)
	cable(n.core, n.west)
	cable(n.core, n.east)
	for _, step := range []struct {
		name string
		do   func()
	}{
		{"joining", n.join}, {"listeners", n.listeners}, {"bad bundles", n.badBundles},
		{"a power cut in mid-write", n.cutInMidWrite}, {"broken slots", n.brokenSlots}, {"upgrades", n.upgrades}, {"support", n.support},
	} {
		start := time.Now()
		if step.do(); t.Failed() {
			t.Fatal("in ", step.name)
		}
		t.Logf("%s: %v", step.name, time.Since(start).Round(time.Second))
	}
}

// makeFiles gives west a volume with the network file and bundles. A slot that has only /boot
// panics. With panic=0 it then hangs. A whole one without its router runs, but is never healthy.
func (n *network) makeFiles() {
	if err := os.WriteFile(filepath.Join(n.dir, "network.yaml"), []byte(networkFile), 0o600); err != nil {
		n.t.Fatal(err)
	}
	run(n.t, n.dir, `
		sign() { %[1]s/../bin/vns appliance sign --key "$1" "$2" "$3"; }
		cp %[1]s/vns.upgrade good; tail -n +3 good >root
		head -c 3000000 good >short
		ssh-keygen -qt ed25519 -N '' -f stranger; { printf hsqs; head -c 9999 /dev/zero; } >piece; sign stranger piece forged
		sign "$VNS_KEY" piece garbage
		unsquashfs -q -n -d tree root boot; mkdir tree/{mnt,etc,var,root,dev}
		sed -i 's/panic=5/panic=0/' tree/boot/options
		mksquashfs tree hanging -quiet -no-progress -noD; sign "$VNS_KEY" hanging hung
		unsquashfs -q -n -d whole -excludes root dev; mkdir whole/dev
		CGO_ENABLED=0 go build -C %[1]s/.. -trimpath -ldflags '-w -X github.com/vns-router/vns/internal/version.stamp=v9.9.9' -o $PWD/whole/usr/bin/vns ./cmd/vns
		mksquashfs whole later -quiet -no-progress -all-root -Xcompression-level 1; whole/usr/bin/vns appliance sign --key "$VNS_KEY" later next
		sed -i 's/panic=5/& systemd.mask=vns-router.service/' whole/boot/options
		mksquashfs whole ailing -quiet -no-progress -all-root -Xcompression-level 1; sign "$VNS_KEY" ailing ill
		mkfs.vfat -C files.img 400000; mcopy -i files.img network.yaml stranger good next short forged garbage hung ill ::`, dist(""))
	n.west.disks = append(n.west.disks, "files.img")
}

func (n *network) enterWest() {
	n.west.logIn()
	n.west.sh("mkdir /run/files; mount -o ro /dev/vdb /run/files")
	n.west.press("cd /run/files")
}

func (n *network) join() {
	n.makeFiles()
	key := run(n.t, n.dir, "cat stranger.pub")
	n.west.cidata(fmt.Sprintf("name: west\nrole: both\nssh_keys: [%s]\n%s", key, passwordLine()))
	n.west.powerOn()
	contains(n.t, n.west.expect("vns: ready"), "enp0s16", "52:54:00:00:77:00", "SSH host key: SHA256:")
	n.enterWest()
	n.west.sh("vns apply --yes network.yaml")
	for i, v := range []*vm{n.core, n.east} {
		token := n.west.sh("vns token create %s 2>/dev/null", v.name)
		v.cidata(fmt.Sprintf("name: %s\nrole: router\naddresses: {enp0s16: 198.51.100.%d/31}\ngateway: 198.51.100.%d\njoin: %s\n%s", v.name, 2*i+1, 2*i, token, passwordLine()))
		v.powerOn()
	}
	n.east.expect("vns: ready, as router east")
	n.east.logIn()
	n.core.expect("vns: ready, as router core")
	n.makeHosts()
	n.forwards()
	contains(n.t, n.west.sh("vns trace bank hq branch; vns doctor; df -m /var/lib/vns | awk 'END {print ($2 > 900)}'; touch /usr/x 2>&1 || true"), "Through the tunnel", "\n1\n", "Read-only")
	n.t.Log("west, with both daemons and BIRD, has ", n.west.sh("grep MemAvailable /proc/meminfo"))
}

func (n *network) makeHosts() {
	n.core.logIn()
	n.core.sh(`for n in 1 2; do ip netns add host$n; ip link set enp0s$((17 + n)) netns host$n; ip -n host$n link set enp0s$((17 + n)) up; ` +
		`ip -n host$n address add 10.$n.1.2/24 dev enp0s$((17 + n)); ip -n host$n route add default via 10.$n.1.1; done`)
}

func (n *network) forwards() {
	n.t.Helper()
	n.core.await("ip netns exec host1 ping -c 1 -W 2 10.2.1.2")
	n.west.await("vns status | grep -q ': healthy'")
}

func (n *network) listeners() {
	const list = `ss -Hlntup | awk '{sub(/.*:/, "", $5); sub(/,.*/, "", $7); print $1, $5, $7}' | sort -u | tr -d '("' | xargs`
	const own = "tcp 7401 users:vns tcp 7402 users:vns udp 3784 users:vns udp 3785 users:vns udp 4789"
	for v, want := range map[*vm]string{n.west: "tcp 22 users:sshd tcp 7400 users:vns " + own, n.east: own} {
		if got := v.sh("%s", list); got != want {
			n.t.Errorf("%s listens on %s, want %s", v.name, got, want)
		}
	}
	const scan = "for a in 10.1.1.1 10.2.1.1 192.0.2.1 198.51.100.0; do for p in 22 7400 7401 7402; do %s nc -zw 2 $a $p 2>/dev/null && echo -n $a:$p' '; done; done; true"
	if got := n.core.sh(scan, "ip netns exec host1"); got != "" {
		n.t.Errorf("a site reaches %s", got)
	}
	contains(n.t, n.core.sh(scan, ""), "192.0.2.1:22", "192.0.2.1:7400")
	contains(n.t, n.west.sh("install -m 600 stranger /tmp/key; ssh -qn -i /tmp/key -o StrictHostKeyChecking=no 192.0.2.1 vns version"), "The controller: v")
	if a, b := n.core.sh("cat /etc/machine-id; blkid -s UUID -o value /dev/vda5"), n.east.sh("cat /etc/machine-id; blkid -s UUID -o value /dev/vda5"); a[:32] == b[:32] || a[33:] == b[33:] {
		n.t.Errorf("two installs share an identity: %s and %s", a, b)
	}
}

func (n *network) powerCut() {
	n.east.cutPower()
	n.east.powerOn()
	contains(n.t, n.east.expect("vns: ready, as router east"), "slot a")
	n.east.logIn()
	n.forwards()
}

func (n *network) refused(bundle string, parts ...string) {
	n.t.Helper()
	out, ok := n.west.try("vns upgrade %s east core", bundle)
	if contains(n.t, out, parts...); ok {
		n.t.Errorf("%s is taken", bundle)
	}
}

func (n *network) badBundles() {
	n.refused("forged", "not signed by the provider's key", "These are left as they were: core")
	n.refused("short", "cut short")
	n.refused("network.yaml", "no upgrade bundle")
	out, _ := n.west.try("vns appliance upgrade short")
	contains(n.t, out, "cut short")
}

func (n *network) cutInMidWrite() {
	n.west.start("timeout 600 vns upgrade good east")
	n.east.sh("until [ $(awk '{print $7}' /sys/class/block/vda4/stat) -gt 4000 ]; do sync; done")
	n.east.cutPower()
	out, _ := n.west.finish()
	contains(n.t, out, "router east has stopped answering")
	n.powerCut()
}

func (n *network) brokenSlots() {
	for _, c := range [][2]string{{"garbage", "booting slot b"}, {"hung", "Kernel panic"}, {"ill", "slot b, on trial"}} {
		n.refused(c[0], "the new slot has failed on router east", "These are left as they were: core")
		contains(n.t, n.east.expect(", slot a\n"), c[1])
		n.east.logIn()
		n.forwards()
		n.t.Log("back from ", c[0])
	}
	contains(n.t, n.east.sh("head -1 /var/lib/vns/appliance/failed-slot.log"), "in slot b has not become healthy")
}

func (n *network) upgrades() {
	const identity = "sha256sum /var/lib/vns/router/{enrolment,plan}.json /var/lib/vns/appliance/*"
	east, west := n.east.sh(identity), n.west.sh(identity+"; vns history")
	n.west.start("vns upgrade next")
	n.west.expect(`v9.9.9, slot b\n(?s:.*)vns: ready`)
	n.enterWest()
	n.forwards() // with routers that lag behind

	contains(n.t, n.west.sh("vns upgrade next"), "core runs v9.9.9, in slot b", "east runs v9.9.9, in slot b")
	n.east.expect("slot b\n")
	n.east.logIn()
	n.core.expect("slot b\n")
	n.makeHosts()
	n.forwards()
	if n.east.sh(identity) != east || n.west.sh(identity+"; vns history") != west {
		n.t.Error("an identity, a plan or the history has changed")
	}
	if got := n.west.sh("vns version | awk 'NR > 4 {print $1, $3, $4}' | xargs"); got != "west b core b east b" {
		n.t.Errorf("the slots are %s", got)
	}
	contains(n.t, n.west.sh("vns audit; vns upgrade next"), "router east, into slot b", "Every router that has joined runs v9.9.9 already")
}

func (n *network) support() {
	n.west.sh("cd /tmp; vns support s.tgz; tar -xzOf s.tgz >all; for part in 'plan carried out' 'proto esp' 'healthy' hears_controller; do grep -q \"$part\" all; done")
	secrets := strings.Fields(n.west.sh(`cd /var/lib/vns; cut -d- -f3 controller/admin.token; sed -n 3p appliance/ssh_host_key; ip xfrm state | grep -Eom1 '[0-9a-f]{64}'; grep ^root /etc/shadow | cut -d: -f2`))
	for _, secret := range append(secrets, "PRIVATE KEY") {
		if _, found := n.west.try("grep -qF '%s' /tmp/all", secret); found || len(secrets) != 4 {
			n.t.Errorf("the archive has a secret, or only %d were looked for", len(secrets))
		}
	}
}
