package machine

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/machine/namespace"
)

const newKernel = "boot Debian's linux-image-6.12-amd64, or the appliance's image"

// A Check is one thing that a part of VNS needs of this machine.
type Check struct {
	For  string `json:"for"` // router, delegates or lab
	What string `json:"what"`
	OK   bool   `json:"ok"`
	Cure string `json:"cure"` // unless it is OK
}

// Examine tries all of them, and changes nothing but which modules are loaded.
func Examine() (all []Check) {
	note := func(purpose, what string, err error) {
		if all = append(all, Check{For: purpose, What: what, OK: err == nil}); err != nil {
			all[len(all)-1].Cure = err.Error()
		}
	}
	unless := func(ok bool, cure string) error {
		if ok {
			return nil
		}
		return errors.New(cure)
	}

	var name unix.Utsname
	var major, minor int
	_ = unix.Uname(&name) // it can't fail
	_, _ = fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	note("router", "Linux 6.12 or later", unless(major > 6 || major == 6 && minor >= 12, newKernel))
	note("router", "a clock that is set", unless(time.Now().Year() >= 2026, "set the date, or certificates will seem to be from the future"))

	err := unless(os.Geteuid() == 0, "run this as root, to try the kernel's features")
	if err == nil {
		err = namespace.Throwaway(func() error {
			for _, f := range features() {
				note(f.purpose(), f.name, unless(f.try() == nil, f.cure()))
			}
			return nil
		})
	}
	note("router", "root, with network namespaces", err)

	limit, _ := os.ReadFile("/proc/sys/user/max_user_namespaces")
	note("delegates", "user namespaces", unless(len(limit) > 0 && limit[0] != '0', "raise the sysctl user.max_user_namespaces"))
	for _, t := range [][3]string{{"delegates", "nsenter", "util-linux"}, {"delegates", "bird", "bird2"}} {
		_, err := tool(t[1], t[2])
		note(t[0], t[1], unless(err == nil, "install the package "+t[2]))
	}
	if probe() != nil { // so a lab needs a guest
		note("lab", "an x86-64 CPU", unless(runtime.GOARCH == "amd64", "run a lab as root, on a kernel that has all of the above"))
		for _, t := range [][2]string{{"qemu-system-x86_64", "qemu-system-x86"}, {"modprobe", "kmod"}} {
			_, err := tool(t[0], t[1])
			note("lab", t[0], unless(err == nil, "install the package "+t[1]))
		}
		note("lab", "KVM", unless(KVMWorks(), "give yourself /dev/kvm; a lab runs without it, but slowly"))
	}
	return all
}

func (f feature) purpose() string {
	switch f.name {
	case "overlayfs":
		return "lab"
	case "macvtap", "cgroup v2 with its controllers", "mount_setattr":
		return "delegates"
	}
	return "router"
}

func (f feature) cure() string {
	switch {
	case strings.HasPrefix(f.name, "cgroup"):
		return "mount cgroup2 alone on /sys/fs/cgroup, as systemd.unified_cgroup_hierarchy=1 does"
	case f.purpose() == "lab":
		return "none is needed; without it, a lab runs in a QEMU guest"
	}
	return newKernel
}
