package remote

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A shell's statuses for a command that never ran, or that a signal ended.
const (
	statusCannotRun = 126
	statusNotFound  = 127
	statusSignal    = 128
)

// Serve runs one command for [Run], and returns when that has exited and its
// output is sent. It calls start to start the command. If the stream ends
// first, the command's process group is killed.
func Serve(stream io.ReadWriter, start func(*exec.Cmd) error) error {
	c := &conn{stream: stream}
	_, data, err := c.receive()
	if err != nil {
		return err
	}
	var command Command
	if err := decode(data, &command); err != nil {
		return err
	}
	p, err := launch(command, start)
	if err != nil {
		return refuse(c, command, err)
	}

	var outputs sync.WaitGroup
	for _, o := range p.outputs {
		outputs.Go(func() { o.forward(c) })
	}
	go p.obey(c)
	status := p.wait()
	for _, o := range p.outputs {
		o.finish()
	}
	outputs.Wait()
	return c.send(kindExit, []byte{status})
}

// refuse reports a command that could not be started, as a shell would.
func refuse(c *conn, command Command, why error) error {
	status, newline := byte(statusCannotRun), "\n"
	if errors.Is(why, errNotFound) {
		status = statusNotFound
	}
	if command.Terminal != nil {
		newline = "\r\n"
	}
	message := fmt.Appendf(nil, "vns: %v%s", why, newline)
	return errors.Join(c.send(kindStderr, message), c.send(kindExit, []byte{status}))
}

// A process is a running command.
type process struct {
	cmd      *exec.Cmd
	terminal bool
	input    *os.File // a pipe, or the terminal
	outputs  []*output

	mu     sync.Mutex
	exited bool // after which the group is left alone: what remains of it are daemons
}

func launch(command Command, start func(*exec.Cmd) error) (*process, error) {
	if _, err := os.Stat(command.Dir); err != nil {
		return nil, fmt.Errorf("the working directory can't be seen from inside (%w); change to another", err)
	}
	path, err := lookPath(command)
	if err != nil {
		return nil, err
	}
	p := &process{cmd: &exec.Cmd{
		Path: path, Args: command.Args, Env: command.Env, Dir: command.Dir,
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}}
	var theirs []*os.File
	if command.Terminal != nil {
		theirs, err = p.openTerminal(*command.Terminal)
	} else {
		theirs, err = p.openPipes()
	}
	if err == nil {
		err = start(p.cmd)
	}
	for _, f := range theirs {
		f.Close()
	}
	if err != nil {
		p.input.Close()
		for _, o := range p.outputs {
			o.file.Close()
		}
		return nil, err
	}
	return p, nil
}

var errNotFound = errors.New("command not found")

// lookPath is exec.LookPath for the command's own PATH and directory.
func lookPath(command Command) (string, error) {
	name := command.Args[0]
	resolve := func(path string) string {
		if filepath.IsAbs(path) {
			return path
		}
		return command.Dir + "/" + path
	}
	if strings.Contains(name, "/") {
		if _, err := os.Stat(resolve(name)); errors.Is(err, fs.ErrNotExist) {
			return "", fmt.Errorf("%s: %w", name, errNotFound)
		}
		return name, nil
	}
	var dirs []string
	for _, v := range command.Env {
		if list, ok := strings.CutPrefix(v, "PATH="); ok {
			dirs = filepath.SplitList(list)
		}
	}
	for _, dir := range dirs {
		if path, err := exec.LookPath(resolve(filepath.Join(dir, name))); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s: %w; install it on this machine", name, errNotFound)
}

// obey does what the client says, until the stream ends.
func (p *process) obey(c *conn) {
	defer p.signal(unix.SIGKILL)
	for {
		k, data, err := c.receive()
		if err != nil {
			return
		}
		switch {
		case k == kindStdin && len(data) > 0:
			go func() {
				// If the command has closed its input, ask for no more.
				if _, err := p.input.Write(data); err == nil {
					_ = c.send(kindMore, nil)
				}
			}()
		case k == kindStdin && !p.terminal:
			p.input.Close()
		case k == kindSignal:
			p.signal(unix.Signal(data[0]))
		case k == kindResize:
			var size Size
			if decode(data, &size) == nil {
				_ = resize(p.input, size) // it fails only if the terminal is gone
			}
		}
	}
}

// signal reaches the whole process group, as a terminal's signals do.
func (p *process) signal(s unix.Signal) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.exited {
		return
	}
	// These fail only if the command has just exited.
	if p.terminal && (s == unix.SIGHUP || s == unix.SIGKILL) {
		// The user has gone, and a shell's job has a group of its own.
		s = unix.SIGKILL
		_ = control(p.input, func(fd int) error {
			job, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP)
			if err != nil || job <= 1 {
				return err
			}
			return unix.Kill(-job, s)
		})
	}
	_ = unix.Kill(-p.cmd.Process.Pid, s)
}

func (p *process) wait() byte {
	_ = p.cmd.Wait() // the state has it all
	p.mu.Lock()
	p.exited = true
	p.mu.Unlock()
	if !p.terminal {
		p.input.Close()
	}
	status := p.cmd.ProcessState.Sys().(syscall.WaitStatus)
	if status.Signaled() {
		return statusSignal + byte(status.Signal())
	}
	return byte(status.ExitStatus())
}
