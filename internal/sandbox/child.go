package sandbox

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/vpn"
)

const systemPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// CheckPrograms refuses delegates whose program this machine lacks.
func CheckPrograms(vpns []vpn.VPN) error {
	found := make(map[string]bool)
	for _, v := range vpns {
		for _, d := range v.Delegates {
			if found[d.Command[0]] {
				continue
			}
			if err := checkProgram(d.Command[0]); err != nil {
				return fmt.Errorf("delegate %q of vpn %q can't run: %w", d.Name, v.Name, err)
			}
			found[d.Command[0]] = true
		}
	}
	return nil
}

// checkProgram refuses a bare name that no sandbox on this machine could run.
func checkProgram(name string) error {
	for _, dir := range filepath.SplitList(systemPath) {
		if _, err := exec.LookPath(filepath.Join(dir, name)); err == nil || strings.Contains(name, "/") {
			return nil
		}
	}
	if name == "bird" {
		return errors.New("there is no program bird; install the package bird2")
	}
	return fmt.Errorf("there is no program %.80q; install it, or write ./ before one that is in the bundle", name)
}

// An order is what a child reads first. The bundle follows it.
type order struct {
	Spec
	Root, Shared string // for stageInit
	PID          int    // for stageRender
}

// A child is this executable, at one of its stages, as the box's user and in its cgroup.
type child struct {
	*exec.Cmd
	orders, complaints *os.File
	theirs             []*os.File
}

func (b Box) command(ctx context.Context, s *Spec, args ...string) (*exec.Cmd, *os.File, error) {
	group, err := os.Open(string(b.cgroup()))
	cmd := exec.CommandContext(ctx, "/proc/self/exe")
	// One thread for each CPU could be more than the box may have.
	cmd.Args, cmd.Dir, cmd.Env = args, "/", append([]string{"GOMAXPROCS=1", "PATH=" + systemPath, "HOME=/tmp", "LANG=C.UTF-8"}, s.Env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Setsid: true, UseCgroupFD: true, CgroupFD: int(group.Fd()),
		Credential: &syscall.Credential{Uid: uint32(s.User), Gid: uint32(s.User)},
	}
	return cmd, group, err
}

func (b Box) prepare(stage string, s *Spec) (*child, error) {
	cmd, group, err := b.command(context.Background(), s, stage)
	c := &child{Cmd: cmd, theirs: []*os.File{group, nil, nil, nil}}
	var errs [3]error
	c.theirs[1], c.orders, errs[0] = os.Pipe()
	c.complaints, c.theirs[2], errs[1] = os.Pipe()
	// For reading too, so that the program gets no SIGPIPE while the daemon is away.
	c.theirs[3], errs[2] = os.OpenFile(b.file(outputFile), os.O_RDWR, 0)
	if err = errors.Join(err, errors.Join(errs[:]...)); err != nil {
		c.close()
		return nil, err
	}
	_, _ = unix.FcntlInt(c.theirs[3].Fd(), unix.F_SETPIPE_SZ, outputBuffer) // or else it waits sooner
	c.Stdin, c.ExtraFiles, c.Stdout, c.Stderr = c.theirs[1], c.theirs[2:3], c.theirs[3], c.theirs[3]
	return c, nil
}

func (c *child) start() error {
	defer closeAll(c.theirs...)
	return c.Start()
}

func (c *child) close() { closeAll(append(c.theirs, c.orders, c.complaints)...) }

func closeAll(files ...*os.File) {
	for _, f := range files {
		_ = f.Close() // nil and closed ones are harmless
	}
}

// instruct returns once the child has complained, ended or become another program.
func (c *child) instruct(ctx context.Context, o order, archive io.Reader) error {
	data, err := json.Marshal(o)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, setUpPatience)
	defer cancel()
	defer context.AfterFunc(ctx, c.close)()
	_, _ = io.Copy(c.orders, io.MultiReader(bytes.NewReader(data), archive)) // it may stop reading, and will say why
	closeAll(c.orders)
	complaint, _ := io.ReadAll(io.LimitReader(c.complaints, 500))
	if len(complaint) > 0 {
		return errors.New(string(bytes.TrimSpace(complaint)))
	}
	return ctx.Err()
}

// Command prepares one that runs in the sandbox, beside its program.
func (p *Process) Command(ctx context.Context, s *Spec, args []string) (cmd *exec.Cmd, release func(), err error) {
	cmd, group, err := p.box.command(ctx, s, append([]string{stageEnter, strconv.Itoa(p.pid)}, args...)...)
	cmd.Cancel = func() error { return unix.Kill(-cmd.Process.Pid, unix.SIGKILL) }
	cmd.WaitDelay = time.Second // for a daemon that keeps the output open
	return cmd, func() { closeAll(group) }, err
}

// The names under which this executable is a child.
const (
	stageInit   = "vns-sandbox-init"
	stageRender = "vns-sandbox-render"
	stageEnter  = "vns-sandbox-enter"
)

// init takes over before main, which in a test is not ours. That also keeps it on
// the main thread, whose filter and scheduling the next program inherits.
func init() {
	complaints := os.Stderr
	fail := func(err error) {
		if err == nil {
			os.Exit(0)
		}
		fmt.Fprintln(complaints, err)
		os.Exit(1)
	}
	switch stage := os.Args[0]; stage {
	case stageEnter:
		fail(enter(os.Args[1], os.Args[2:]))
	case stageInit, stageRender:
		unix.CloseOnExec(3)
		complaints = os.NewFile(3, "complaints")
		go limitTime(fail)
		var o order
		orders := json.NewDecoder(os.Stdin)
		err := orders.Decode(&o)
		if archive := io.MultiReader(orders.Buffered(), os.Stdin); err == nil && stage == stageInit {
			err = o.become(archive)
		} else if err == nil {
			err = o.render(archive)
		}
		fail(err)
	}
}

// limitTime counts CPU time, so that a busy router fails no template.
func limitTime(fail func(error)) {
	const most = 10 * time.Second
	for used := new(unix.Rusage); time.Duration(used.Utime.Nano()) < most; time.Sleep(250 * time.Millisecond) {
		_ = unix.Getrusage(unix.RUSAGE_SELF, used) // it can't fail
	}
	fail(errors.New("the templates take over 10 s to render; look for a loop"))
}

// keeper is the sandbox's first process. It reaps orphans and passes on SIGHUP, in
// a fraction of the memory that this executable would keep.
const keeper = `"$@" & trap 'kill -HUP $!' HUP; while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done; exit $status`

func (o *order) become(archive io.Reader) error {
	if err := o.makeRoot(); err != nil {
		return err
	}
	root, err := os.OpenRoot(bundleDir)
	if err != nil {
		return err
	}
	if o.Realtime {
		// Since Linux 6.12, the runtime of an ordinary task is its slice.
		if err := unix.SchedSetAttr(0, &unix.SchedAttr{Runtime: uint64(100 * time.Microsecond)}, 0); err != nil {
			return os.NewSyscallError("sched_setattr", err)
		}
	}
	if err := cmp.Or(os.Chdir(bundleDir), confine()); err != nil {
		return err
	}
	if err := bundle.Unpack(root, archive, o.Facts); err != nil {
		return err
	}
	if err := checkProgram(o.Command[0]); err != nil {
		return err
	}
	return replaceWith(append([]string{"/bin/sh", "-c", keeper, "vns"}, o.Command...))
}

func (o *order) render(archive io.Reader) error {
	root, err := os.OpenRoot("/proc/" + strconv.Itoa(o.PID) + "/root" + bundleDir)
	if err != nil {
		return err
	}
	if changed, err := bundle.Render(root, archive, o.Facts); err != nil || !changed {
		return err
	}
	return unix.Kill(o.PID, unix.SIGHUP)
}

// enter needs nsenter, since a program with threads can't join a user namespace. The
// filter comes first: the sandbox can take over whatever appears in it.
func enter(pid string, command []string) error {
	nsenter, err := exec.LookPath("nsenter")
	if err != nil {
		return errors.New("the router has no nsenter; install util-linux there")
	}
	if err := confine(); err != nil {
		return err
	}
	return replaceWith(append([]string{
		nsenter, "--target", pid, "--user", "--preserve-credentials", "--net", "--mount", "--pid", "--ipc", "--uts", "--cgroup",
		"/bin/sh", "-c", "cd " + bundleDir + ` && exec "$@"`, "vns",
	}, command...))
}

func replaceWith(args []string) error {
	return syscall.Exec(args[0], args, os.Environ()[1:]) // without GOMAXPROCS
}
