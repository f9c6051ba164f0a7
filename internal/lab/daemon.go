package lab

import (
	"fmt"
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

	cmd    *exec.Cmd
	exited chan struct{}
}

func controllerDaemon(router string) *daemon {
	return &daemon{
		title: "the controller", router: router,
		home: filepath.Join(runDir, "home", "controller"), log: filepath.Join(runDir, "controller.log"),
	}
}

func routerDaemon(name string) *daemon {
	return &daemon{
		title: "router " + name, router: name,
		home: filepath.Join(runDir, "home", "router-"+name), log: filepath.Join(runDir, name+".log"),
	}
}

// start starts the daemon, and calls onExit whenever it ends. It is not started
// again: a lab should show a crash, not hide it.
func (d *daemon) start(r *rack, onExit func(error), args ...string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(d.home, 0o700); err != nil {
		return err
	}
	log, err := os.OpenFile(d.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	d.cmd = exec.Command(self, args...)
	d.cmd.Env = append(os.Environ(), "VNS_HOME="+d.home)
	d.cmd.Stdout, d.cmd.Stderr = log, log
	d.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := r.start(d.router, d.cmd); err != nil {
		log.Close()
		return fmt.Errorf("start %s: %w", d.title, err)
	}
	d.exited = make(chan struct{})
	go func() {
		defer close(d.exited)
		defer log.Close()
		_ = d.cmd.Wait() // the state has it all
		err := fmt.Errorf("%s ended (%v)", d.title, d.cmd.ProcessState)
		fmt.Fprintln(log, "lab:", err)
		onExit(err)
	}()
	return nil
}

func (d *daemon) running() bool {
	select {
	case <-d.exited:
		return false
	default:
		return true
	}
}

// remove kills the daemon, and forgets its state.
func (d *daemon) remove() error {
	_ = d.cmd.Process.Kill() // it fails only if the daemon has ended
	<-d.exited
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
