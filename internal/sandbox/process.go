package sandbox

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/kernel"
)

const (
	namespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID |
		unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWCGROUP

	outputBuffer = 256 << 10
)

// A Spec says what a sandbox runs.
type Spec struct {
	User     int // outside; inside it is root
	Command  []string
	Env      []string
	Realtime bool
	Facts    bundle.Facts
}

// A Process is a sandbox's first. All others end with it.
type Process struct {
	box     Box
	pid     int
	handle  *os.File // a pidfd
	network *os.File // which keeps its devices until Close
	ended   chan struct{}
	end     error
}

// A sandbox whose state has another format is not adopted, and so is started afresh.
const stateFormat = 1

type state struct {
	Format int             `json:"format"`
	PID    int             `json:"pid"`
	Note   json.RawMessage `json:"note"`
}

// Start ends what runs in the box, and starts a new sandbox. It calls connect once
// that has its namespaces, to fill in the facts. The archive is its bundle.
func (b Box) Start(ctx context.Context, s *Spec, archive io.Reader, connect func(*Process) error) (*Process, error) {
	if err := b.Kill(); err != nil {
		return nil, err
	}
	c, err := b.prepare(stageInit, s)
	if err != nil {
		return nil, err
	}
	defer c.close()
	ids := []syscall.SysProcIDMap{{HostID: s.User, Size: 1}}
	c.SysProcAttr.Cloneflags, c.SysProcAttr.Credential = namespaces, new(syscall.Credential)
	c.SysProcAttr.UidMappings, c.SysProcAttr.GidMappings, c.SysProcAttr.GidMappingsEnableSetgroups = ids, ids, true
	err = kernel.OnDoomedThread(func() error {
		// What a user namespace holds is counted against whoever made it, so that must not be root.
		const keepCapabilities = 1 << 2 // SECBIT_NO_SETUID_FIXUP
		if err := unix.Prctl(unix.PR_SET_SECUREBITS, keepCapabilities, 0, 0, 0); err != nil {
			return err
		}
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, 0, uintptr(s.User), 0); errno != 0 {
			return errno
		}
		return c.start()
	})
	if err != nil {
		return nil, fmt.Errorf("making the sandbox: %w", err)
	}
	p, err := b.follow(c.Process.Pid, true)
	if err = errors.Join(err, c.Process.Release()); err != nil {
		return nil, errors.Join(err, b.Kill())
	}
	if err = connect(p); err == nil {
		err = c.instruct(ctx, order{Spec: *s, Root: b.file(rootDir), Shared: b.file(sharedDir)}, archive)
	}
	if err != nil {
		return p, errors.Join(err, b.Kill())
	}
	return p, nil
}

// Note makes p one that [Box.Adopt] finds, with this note.
func (p *Process) Note(note any) error {
	data, err := json.Marshal(note)
	if err == nil {
		data, err = json.Marshal(state{stateFormat, p.pid, data})
	}
	if err != nil {
		return err
	}
	path := p.box.file(stateFile)
	return errors.Join(os.WriteFile(path+".new", data, 0o600), os.Rename(path+".new", path))
}

// Adopt reads the last note, if any, and returns the sandbox if that still runs.
func (b Box) Adopt(note any) *Process {
	var s state
	if data, _ := os.ReadFile(b.file(stateFile)); json.Unmarshal(data, &s) != nil || s.Format != stateFormat || json.Unmarshal(s.Note, note) != nil {
		return nil
	}
	p, err := b.follow(s.PID, false)
	if err != nil {
		return nil
	}
	// The number may be another's by now.
	if !slices.Contains(strings.Fields(b.cgroup().read("cgroup.procs")), strconv.Itoa(s.PID)) {
		p.Close()
		return nil
	}
	return p
}

func (b Box) follow(pid int, isChild bool) (*Process, error) {
	fd, err := unix.PidfdOpen(pid, unix.PIDFD_NONBLOCK)
	if err != nil {
		return nil, os.NewSyscallError("pidfd_open", err)
	}
	p := &Process{box: b, pid: pid, handle: os.NewFile(uintptr(fd), "pidfd"), ended: make(chan struct{})}
	kills := b.cgroup().count("memory.events", "oom_kill")
	go p.wait(isChild, kills)
	if p.network, err = os.Open(fmt.Sprintf("/proc/%d/ns/net", pid)); err != nil {
		return nil, errors.Join(err, p.handle.Close())
	}
	return p, nil
}

func (p *Process) wait(isChild bool, kills int64) {
	defer close(p.ended)
	raw, err := p.handle.SyscallConn()
	if err == nil {
		err = raw.Read(func(fd uintptr) bool {
			n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			return n > 0
		})
	}
	var status unix.WaitStatus
	if isChild {
		_, err = unix.Wait4(p.pid, &status, 0, nil)
	}
	const bySignal = 128 // as a shell tells it
	switch code := status.ExitStatus(); {
	case p.box.cgroup().count("memory.events", "oom_kill") > kills:
		p.end = errors.New("it ran out of memory")
	case !isChild || err != nil:
		p.end = errors.New("it has ended")
	case status.Signaled() || code > bySignal:
		p.end = fmt.Errorf("it was ended by %s", cmp.Or(unix.SignalName(max(status.Signal(), unix.Signal(code-bySignal))), "a signal"))
	case code == 0:
		p.end = errors.New("it exited with status 0, but must stay in the foreground")
	default:
		p.end = fmt.Errorf("it exited with status %d", code)
	}
}

// Ended is closed when the sandbox has.
func (p *Process) Ended() <-chan struct{} { return p.ended }

// Why waits for the end, and explains it.
func (p *Process) Why() error {
	<-p.ended
	return p.end
}

// Close lets go of the sandbox, which goes on if it runs.
func (p *Process) Close() {
	_, _ = p.handle.Close(), p.network.Close()
}

// Network is the sandbox's network namespace, for netlink requests.
func (p *Process) Network() int { return int(p.network.Fd()) }

// InNetwork calls f there. Sockets that it opens stay there.
func (p *Process) InNetwork(f func() error) error {
	return kernel.OnDoomedThread(func() error {
		if err := unix.Setns(p.Network(), unix.CLONE_NEWNET); err != nil {
			return os.NewSyscallError("setns", err)
		}
		return f()
	})
}

// setUpPatience is for a busy machine. A child ends itself far sooner if it spins.
const setUpPatience = 2 * time.Minute

// Render renders the bundle's templates again. If that changes any file, the command
// gets SIGHUP. One that doesn't reload at that ends, and so starts afresh.
func (p *Process) Render(ctx context.Context, s *Spec, archive io.Reader) error {
	c, err := p.box.prepare(stageRender, s)
	if err != nil {
		return err
	}
	defer c.close()
	if err := c.start(); err != nil {
		return err
	}
	err = c.instruct(ctx, order{Spec: *s, PID: p.pid}, archive)
	if err != nil {
		_ = c.Process.Kill() // it may have ended
	}
	return cmp.Or(err, c.Wait())
}
