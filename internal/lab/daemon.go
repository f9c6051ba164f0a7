package lab

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// runDir holds the daemons' logs and state, inside the machine.
const runDir = "/run/vns"

// A daemon is `vns controller` or `vns router`, run as an operator would run it.
type daemon struct {
	title  string // for messages
	router string // where it runs
	home   string
	log    string
	args   []string

	cmd    *exec.Cmd
	ready  chan struct{}
	exited chan struct{}
}

func controllerDaemon(router string) *daemon {
	return &daemon{
		title: "the controller", router: router, args: []string{"controller", "--lab"},
		home: filepath.Join(runDir, "home", "controller"), log: filepath.Join(runDir, "controller.log"),
	}
}

func routerDaemon(name, token string) *daemon {
	// A name may be the controller's, or in some scripts too long for a file.
	file := name
	if name == "controller" || len(name) > 200 {
		file = fmt.Sprintf("%.20s+%x", name, crc32.ChecksumIEEE([]byte(name)))
	}
	return &daemon{
		title: "router " + name, router: name, args: []string{"router", "--join", token},
		home: filepath.Join(runDir, "home", "router-"+file), log: filepath.Join(runDir, file+".log"),
	}
}

// command returns one of this program's, with the daemon's state directory.
func (d *daemon) command(args ...string) (*exec.Cmd, error) {
	self, err := os.Executable()
	cmd := exec.Command(self, args...)
	cmd.Env = append(os.Environ(), "VNS_HOME="+d.home)
	return cmd, errors.Join(err, os.MkdirAll(d.home, 0o700))
}

// start starts the daemon, and calls onExit whenever it ends. It is not started
// again unasked: a lab should show a crash, not hide it.
func (d *daemon) start(r *rack, onExit func(error)) error {
	cmd, err := d.command(d.args...)
	if err != nil {
		return err
	}
	log, err := os.OpenFile(d.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	// It says that it is ready as it would to systemd (sd_notify(3)).
	socket := filepath.Join(runDir, "ready-"+rand.Text())
	notices, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		return errors.Join(err, log.Close())
	}
	release := func() { _, _, _ = log.Close(), notices.Close(), os.Remove(socket) }
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+socket)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := r.start(d.router, cmd); err != nil {
		release()
		return fmt.Errorf("start %s: %w", d.title, err)
	}

	ready, exited := make(chan struct{}), make(chan struct{})
	d.cmd, d.ready, d.exited = cmd, ready, exited
	go func() {
		if _, _, err := notices.ReadFrom(make([]byte, 64)); err == nil {
			close(ready)
		}
	}()
	go func() {
		defer close(exited)
		defer release()
		_ = cmd.Wait() // the state has it all
		err := fmt.Errorf("%s ended (%v)", d.title, cmd.ProcessState)
		fmt.Fprintln(log, "lab:", err)
		onExit(err)
	}()
	return nil
}

func (d *daemon) awaitReady(ctx context.Context) error {
	select {
	case <-d.ready:
		return nil
	case <-d.exited:
		return fmt.Errorf("%s ended before it was ready%s", d.title, tail(d.log, d.title, 20))
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (d *daemon) running() bool {
	select {
	case <-d.exited:
		return false
	default:
		return true
	}
}

func (d *daemon) kill() {
	_ = d.cmd.Process.Kill() // it fails only if the daemon has ended
	<-d.exited
}

// remove kills the daemon, and forgets its state.
func (d *daemon) remove() error {
	d.kill()
	return os.RemoveAll(d.home)
}

// tail quotes the last lines of a log, to follow an error's text.
func tail(path, whose string, n int) string {
	data, _ := os.ReadFile(path)
	lines := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) == 0 {
		return ""
	}
	return fmt.Sprintf("\n\nThe log of %s ends:\n  %s", whose, strings.Join(lines[max(0, len(lines)-n):], "\n  "))
}
