//go:build kernel

package kerneltest

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

func TestNamespacesAreApart(t *testing.T) {
	a, b := Namespace(t), Namespace(t)
	a.Run("ip link add left type veth peer name right netns " + b.Name)
	if got := strings.Fields(b.Run("ls /sys/class/net")); strings.Join(got, " ") != "lo right" {
		t.Errorf("/sys shows %v, want lo and right", got)
	}
	a.Do(func() {
		if _, err := net.InterfaceByName("left"); err != nil {
			t.Fatal(err)
		}
	})
	if out, err := a.Try("echo out; echo err >&2; false; echo late"); err == nil || out != "out\nerr\n" {
		t.Errorf("a failing script gave %q, %v", out, err)
	}
}

func TestDoSurvivesGoexit(t *testing.T) {
	ns := Namespace(t)
	ns.Run("ip link add inside type dummy")
	left := make(chan error)
	go func() {
		defer func() {
			_, err := net.InterfaceByName("inside")
			left <- err
		}()
		ns.Do(runtime.Goexit)
	}()
	if <-left == nil {
		t.Error("the goroutine stayed in the namespace")
	}
}

func TestOnlyTmpIsWritable(t *testing.T) {
	if err := os.WriteFile(filepath.Join(t.TempDir(), "file"), nil, 0o600); err != nil {
		t.Error(err)
	}
	if _, err := os.Stat("main.go"); err != nil {
		t.Errorf("not in the package's directory: %v", err)
	}
	if err := os.Mkdir("/var/kerneltest", 0o700); !errors.Is(err, syscall.EROFS) {
		t.Errorf("writing to the host gave %v, want EROFS", err)
	}
}

func TestModulesLoadOnDemand(t *testing.T) {
	Namespace(t).Run(`
		ip link add br0 type bridge
		ip link add link br0 name mv0 type macvlan
		ip link add link br0 name vl type vlan id 7
		ip link add wg type wireguard
		ip tuntap add tn mode tun
		nft 'add table inet t; add chain inet t c; add rule inet t c ct state established accept'
		ss -t`)
}
