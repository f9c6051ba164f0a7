package remote

import (
	"fmt"
	"io"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// Streams are a command's standard streams at this end.
type Streams struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// Run has [Serve], at the far end of stream, run cmd. It passes on this
// process's signals meanwhile, and returns the exit status as a shell reports it.
// Input that the command did not wait for may have been read, and lost.
func Run(stream io.ReadWriter, cmd Command, std Streams) (status int, err error) {
	c := &conn{stream: stream}
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2)
	if !signal.Ignored(unix.SIGHUP) { // as under nohup
		signal.Notify(signals, unix.SIGHUP)
	}
	defer close(signals)
	defer signal.Stop(signals)

	tty, interactive := terminal(std)
	if interactive {
		cooked, err := term.MakeRaw(tty)
		if err != nil {
			return 0, err
		}
		defer func() { _ = term.Restore(tty, cooked) }() // it fails only if the terminal is gone
		signal.Notify(signals, unix.SIGWINCH)
		cmd.Terminal = new(sizeOf(tty))
	}
	if err := c.sendValue(kindCommand, cmd); err != nil {
		return 0, err
	}

	more := make(chan struct{}, 1)
	defer close(more)
	go sendInput(c, std.Stdin, more)
	go sendSignals(c, signals, tty)
	for {
		k, data, err := c.receive()
		if err != nil {
			return 0, fmt.Errorf("lost the connection to the command: %w", err)
		}
		switch k {
		case kindMore:
			more <- struct{}{}
		case kindStdout:
			_, err = std.Stdout.Write(data)
		case kindStderr:
			_, err = std.Stderr.Write(data)
		case kindExit:
			return int(data[0]), nil
		}
		if err != nil {
			return 0, err
		}
	}
}

// terminal returns the terminal that all three streams are on, if this process
// is in its foreground. A terminal merges and rewrites output, so a stream that
// the user has redirected rules it out.
func terminal(std Streams) (fd int, ok bool) {
	for _, s := range []any{std.Stderr, std.Stdout, std.Stdin} {
		f, ok := s.(*os.File)
		if !ok {
			return 0, false
		}
		if fd = int(f.Fd()); !term.IsTerminal(fd) {
			return 0, false
		}
	}
	return fd, !inBackground(std.Stdin)
}

// inBackground reports whether reading stdin would stop this process.
func inBackground(stdin io.Reader) bool {
	f, ok := stdin.(*os.File)
	if !ok {
		return false
	}
	foreground, err := unix.IoctlGetInt(int(f.Fd()), unix.TIOCGPGRP)
	return err == nil && foreground != unix.Getpgrp()
}

func sizeOf(tty int) Size {
	columns, rows, err := term.GetSize(tty)
	if err != nil {
		return Size{24, 80}
	}
	return Size{uint16(rows), uint16(columns)}
}

// The senders leave a broken stream for the receiver to report.

func sendInput(c *conn, stdin io.Reader, more <-chan struct{}) {
	if inBackground(stdin) {
		return
	}
	buf := make([]byte, chunkSize)
	for {
		n, err := stdin.Read(buf)
		if n > 0 {
			_ = c.send(kindStdin, buf[:n])
			if _, running := <-more; !running {
				return
			}
		}
		if err != nil {
			_ = c.send(kindStdin, nil)
			return
		}
	}
}

func sendSignals(c *conn, signals <-chan os.Signal, tty int) {
	for s := range signals {
		if s == unix.SIGWINCH {
			_ = c.sendValue(kindResize, sizeOf(tty))
		} else {
			_ = c.send(kindSignal, []byte{byte(s.(unix.Signal))})
		}
	}
}
