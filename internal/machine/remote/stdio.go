package remote

import (
	"errors"
	"io"
	"os"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// openPipes gives the command pipes, and returns its ends of them.
func (p *process) openPipes() (theirs []*os.File, err error) {
	stdin, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p.input, theirs = input, []*os.File{stdin}
	for _, k := range []kind{kindStdout, kindStderr} {
		r, w, err := os.Pipe()
		if err != nil {
			return theirs, err
		}
		p.outputs, theirs = append(p.outputs, &output{k, r}), append(theirs, w)
	}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = theirs[0], theirs[1], theirs[2]
	return theirs, nil
}

// openTerminal gives the command a controlling terminal, and returns its end of that.
func (p *process) openTerminal(size Size) (theirs []*os.File, err error) {
	master, tty, err := pty.Open()
	if err != nil {
		return nil, err
	}
	defer master.Close()
	theirs = []*os.File{tty}
	// Deadlines need a file that Go knows to be non-blocking.
	fd, err := unix.FcntlInt(master.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return theirs, err
	}
	err = unix.SetNonblock(fd, true)
	p.input, p.terminal = os.NewFile(uintptr(fd), "terminal"), true
	p.outputs = []*output{{kindStdout, p.input}}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = tty, tty, tty
	p.cmd.SysProcAttr.Setctty = true
	// The command's exit hangs up on its process group, which would kill a
	// daemon that has not left the group yet.
	p.cmd.Path, p.cmd.Args = "/bin/sh", append([]string{"sh", "-c", `trap "" HUP; exec "$@"`, "sh"}, p.cmd.Args...)
	return theirs, errors.Join(err, resize(p.input, size))
}

func resize(terminal *os.File, size Size) error {
	return control(terminal, func(fd int) error {
		return unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: size.Rows, Col: size.Columns})
	})
}

// control calls f with the file's descriptor, which can't be closed meanwhile.
func control(file *os.File, f func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	err = raw.Control(func(fd uintptr) { result = f(int(fd)) })
	return errors.Join(err, result)
}

// An output is our end of a pipe or terminal that the command writes to. Its
// end can't be awaited, since a daemon may hold it open for ever.
type output struct {
	kind kind
	file *os.File
}

// maxBuffered is the most that a pipe or terminal holds, by default, at its largest.
const maxBuffered = 1 << 20

// forward sends the output until it ends or, after finish, until it has sent
// all that the command wrote. It leaves a broken stream for the receiver to notice.
func (o *output) forward(c *conn) {
	buf := make([]byte, chunkSize)
	for {
		n, err := o.file.Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		if err != nil {
			o.file.Close()
			return
		}
		_ = c.send(o.kind, buf[:n])
	}

	// What the command wrote is buffered by now. The bound is for a daemon that
	// writes faster than we send.
	_ = control(o.file, func(fd int) error {
		for sent := 0; sent < maxBuffered; {
			n, err := unix.Read(fd, buf)
			if n <= 0 {
				return err
			}
			sent += n
			_ = c.send(o.kind, buf[:n])
		}
		return nil
	})

	// Keep reading, or such a daemon would die of SIGPIPE.
	go func() {
		defer o.file.Close()
		if o.file.SetReadDeadline(time.Time{}) == nil {
			_, _ = io.Copy(io.Discard, o.file)
		}
	}()
}

// finish tells forward that the command has exited.
func (o *output) finish() {
	_ = o.file.SetReadDeadline(time.Now()) // it fails only if forward has returned
}
