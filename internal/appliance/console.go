package appliance

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/crypto/ssh"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/appliance/disk"
	"github.com/vns-router/vns/internal/tool"
	"github.com/vns-router/vns/internal/version"
)

// Console shows on a terminal how the machine stands, and again whenever that changes.
// It asks for a set-up while there is none, and after that only lets root log in.
func Console(ctx context.Context) error {
	if _, err := disk.Booted(); err != nil {
		return err
	}
	signal.Reset(os.Interrupt) // which so starts the console afresh, also in mid-question
	in := bufio.NewReader(os.Stdin)
	for shown := ""; ctx.Err() == nil; {
		s := lastStart()
		text, settled := banner(ctx, s)
		pause := time.Second
		if settled {
			pause = 15 * time.Second
		}
		if text != shown {
			fmt.Print("\n", text)
			shown = text
		}
		if n, _ := unix.Poll([]unix.PollFd{{Events: unix.POLLIN}}, int(pause.Milliseconds())); n <= 0 && in.Buffered() == 0 {
			continue
		}
		line, err := in.ReadString('\n')
		if err != nil {
			return nil // systemd starts another
		}
		switch s, shown = lastStart(), ""; {
		case s == nil:
		case s.Setup != nil && s.Setup.PasswordHash != "":
			return syscall.Exec("/bin/login", []string{"login", "root"}, os.Environ())
		case s.Setup != nil || s.Failed:
		case strings.TrimSpace(line) == "shell": // there is nothing to protect yet
			return syscall.Exec("/bin/bash", []string{"-bash"}, os.Environ())
		default:
			if err := askForSetup(ctx, in); err != nil {
				fmt.Printf("\n%v\nNothing has changed.\n", err)
			}
		}
	}
	return nil
}

func banner(ctx context.Context, s *started) (text string, settled bool) {
	if s == nil {
		return "vns: starting\n", false
	}
	var b strings.Builder
	slot, onTrial := Slot()
	fmt.Fprintf(&b, "VNS %s, slot %s%s\n", version.This(), slot, map[bool]string{true: ", on trial"}[onTrial])
	for _, p := range ports() {
		if addresses := addressesOf(p.Name); p.MAC != "" || addresses != nil {
			fmt.Fprintln(&b, strings.TrimRight(fmt.Sprintf("  %-15s %-17s %s", p.Name, p.MAC, strings.Join(addresses, " ")), " "))
		}
	}
	if key, err := readKey(hostKey); err == nil && s.Setup != nil && s.Setup.SSHKeys != nil {
		fmt.Fprintln(&b, "SSH host key:", ssh.FingerprintSHA256(key.PublicKey()))
	}
	for _, problem := range s.Problems {
		fmt.Fprintln(&b, "vns: error:", problem)
	}
	state, ready, settled := standing(ctx, s)
	switch {
	case s.Failed:
		return b.String(), false
	case !ready:
		return "vns: starting\n" + state, false
	case s.Setup == nil:
		state += "\nPress Enter to set it up, or type \"shell\", for example to install it on a disk."
	case s.Setup.PasswordHash != "":
		state += "\nPress Enter to log in."
	case s.Setup.Controller && s.Setup.SSHKeys == nil:
		state += "\nNobody can log in to use it. Boot with a set-up file that has \"ssh_keys\" or \"password_hash\"."
	}
	return b.String() + "vns: ready, " + state + "\n", settled && !onTrial
}

func addressesOf(port string) (all []string) {
	link, err := netlink.LinkByName(port)
	if err != nil {
		return nil
	}
	addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL) // the next look may do better
	for _, a := range addresses {
		if !a.IP.IsLoopback() && (a.IP.To4() != nil || !a.IP.IsLinkLocalUnicast()) {
			all = append(all, a.IPNet.String())
		}
	}
	return all
}

// standing is settled once nothing more is expected to happen.
func standing(ctx context.Context, s *started) (state string, ready, settled bool) {
	if s.Setup == nil {
		return "but not set up.", true, false
	} else if s.Setup.Controller && systemctl(ctx, "is-active", controllerUnit) != nil {
		return failure(ctx, controllerUnit), false, false
	}
	name := s.Setup.Name
	switch report, err := api.LocalReport(ctx, stateDir+"/router"); {
	case !s.Setup.Router:
		return "as controller " + name + ".", true, true
	case !hasJoined() && s.Setup.Controller:
		return "as controller. Its router joins once the network file has " + name + ".", true, false
	case !hasJoined():
		return strings.TrimSpace("but router " + name + " has yet to join. " + lastWords(ctx, routerUnit)), true, false
	case err != nil:
		return failure(ctx, routerUnit), false, false
	default:
		role := map[bool]string{true: "as controller and router ", false: "as router "}[s.Setup.Controller]
		return role + name + ".", true, report.Digest != ""
	}
}

// failure is empty unless a daemon has had to be started again.
func failure(ctx context.Context, unit string) string {
	if restarts, _ := tool.Run(ctx, "/", "systemctl", "show", "--property=NRestarts", "--value", unit); strings.TrimSpace(string(restarts)) == "0" {
		return ""
	}
	return "vns: error: " + unit + " keeps ending. " + lastWords(ctx, unit) + "\n"
}

func lastWords(ctx context.Context, unit string) string {
	said, _ := tool.Run(ctx, "/", "journalctl", "--unit="+unit, "--identifier=vns", "--lines=1", "--output=cat", "--quiet") // it may have said nothing
	return logTime.ReplaceAllString(strings.TrimSpace(string(said)), "")
}

var logTime = regexp.MustCompile(`^[0-9/]+ [0-9:.]+ `)
