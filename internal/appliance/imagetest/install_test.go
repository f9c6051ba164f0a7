//go:build image

package imagetest

import (
	"os"
	"testing"
)

func TestCompressedImageIsSmall(t *testing.T) {
	run(t, dist(""), "sha256sum -c --quiet SHA256SUMS; grep -q '^linux-image-6.12' packages.txt")
	if found := run(t, dist(""), "tar -xOf .debian.tar ./etc/apt | grep :// || true"); found != "" {
		t.Error("the image names this machine's mirror")
	}
	if info, err := os.Stat(dist("vns.img.gz")); err != nil || info.Size() > 150e6 {
		t.Errorf("%v: %v", info, err)
	}
}

func TestInstallResetAndRestore(t *testing.T) {
	dir := t.TempDir()
	pc := newVM(t, dir, "pc")
	cable(pc, &vm{name: "nothing"})
	run(t, dir, `cp --sparse=always %s stick.img; qemu-img create -qf qcow2 disk.qcow2 3G
		printf 'name: pc\nrole: rooter\naddresses: {eth9: 192.0.2.1/24}\n' >vns.yaml; mcopy -i stick.img@@2M vns.yaml ::`, dist("vns.img"))
	pc.disks = []string{"stick.img", "disk.qcow2"}
	pc.powerOn()
	contains(t, pc.expect("vns: ready, but not set up"), `boot:vns.yaml:2:7: unknown role "rooter"; did you mean "router"?`, `this machine has no port "eth9"`, "has changed nothing", "52:54:00:00:70:00")
	pc.answer("Press Enter", "shell")
	pc.takeShell()
	if got := pc.sh("ss -Hlntu; ls /var/lib/vns; grep ^root /etc/shadow | cut -d: -f2"); got != "lost+found\n*" {
		t.Errorf("a new machine has %q", got)
	}
	out, _ := pc.try("vns appliance install /dev/sda; echo no | vns appliance install /dev/vda; blkid /dev/vda || echo blank")
	contains(t, out, "is the disk that this runs from", "erases all 3.2 GB of /dev/vda", "nothing was changed", "blank")
	contains(t, pc.sh("echo yes | vns appliance install /dev/vda"), "Installed on /dev/vda")
	pc.cutPower()

	// The stick stays in, and must not be taken for the disk.
	pc.bios, pc.disks = true, []string{"disk.qcow2", "stick.img"}
	pc.powerOn()
	pc.expect("vns: ready, but not set up")
	pc.answer("Press Enter", "")
	pc.answer("Its name.*: ", "pc")
	pc.answer("Its role.*: ", "controller")
	pc.answer("Addresses.*: ", "enp0s16=192.0.2.1")
	pc.answer(`not an address with a prefix length(?s:.*)Addresses.*: `, "enp0s16=192.0.2.1/24")
	pc.answer("Gateway.*: ", "")
	pc.answer("Public key.*: ", "")
	pc.answer("Password.*: ", password)
	pc.answer("Once more: ", password)
	contains(t, pc.expect("vns: ready, as controller pc"), "192.0.2.1/24")
	pc.logIn()
	contains(t, pc.sh("vns status; findmnt -no SOURCE /; df -m /var/lib/vns | awk 'END {print ($2 > 1900)}'"), "The network is empty", "/dev/vda3\n1")
	pc.sh("echo '{version: 1, routers: {far: {address: 192.0.2.7}}}' >/tmp/n.yaml; vns apply --yes /tmp/n.yaml")
	backup := pc.sh("vns backup 2>/dev/null | base64")

	pc.start("vns appliance reset --yes")
	pc.expect("vns: ready, but not set up")
	pc.answer("Press Enter", "shell")
	pc.takeShell()
	if got := pc.sh("ls /var/lib/vns"); got != "lost+found" {
		t.Errorf("after a reset it has %q", got)
	}
	pc.cutPower()

	// The manual's way to replace a controller, with the set-up as a cloud's tools give it.
	run(t, dir, `echo '%s' | base64 -d >saved; echo '%s' >user-data; genisoimage -quiet -JR -V cidata -o cidata.iso user-data saved`,
		backup, "name: pc\nrole: controller\n"+passwordLine())
	pc.disks = []string{"disk.qcow2", "cidata.iso"}
	pc.powerOn()
	pc.expect("vns: ready, as controller pc")
	pc.logIn()
	pc.sh("mount -o ro /dev/vdb /mnt; systemctl stop vns-controller; vns restore --replace - </mnt/saved; systemctl start vns-controller")
	contains(t, pc.sh("vns history; vns version"), "admin", "far")
}
