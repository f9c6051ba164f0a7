package remote

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
)

// serve returns the client's end of a stream, and a channel that is closed when Serve returns.
func serve(t *testing.T) (net.Conn, <-chan struct{}) {
	near, far := net.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = Serve(far, (*exec.Cmd).Start)
	}()
	t.Cleanup(func() {
		near.Close()
		<-done
	})
	return near, done
}

func command(dir string, args ...string) Command {
	return Command{Args: args, Env: []string{"PATH=/usr/bin:/bin", "WORD=caf\xe9"}, Dir: dir}
}

func run(t *testing.T, cmd Command, stdin io.Reader) (status int, stdout, stderr string) {
	t.Helper()
	stream, _ := serve(t)
	var out, errOut strings.Builder
	status, err := Run(stream, cmd, Streams{stdin, &out, &errOut})
	if err != nil {
		t.Fatal(err)
	}
	return status, out.String(), errOut.String()
}

func TestStatusAndStreams(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "data"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args           []string
		status         int
		stdout, stderr string
	}{
		{[]string{"sh", "-c", "echo $WORD; ls >&2; exit 3"}, 3, "caf\xe9\n", "data\n"},
		{[]string{"sh", "-c", "kill -9 $$"}, 137, "", ""},
		{[]string{"no-such-thing"}, 127, "", "vns: no-such-thing: command not found; install it on this machine\n"},
		{[]string{"./missing"}, 127, "", "vns: ./missing: command not found\n"},
		{[]string{"./data"}, 126, "", "vns: fork/exec ./data: permission denied\n"},
	} {
		// Endless input that nobody reads must hold nothing up.
		status, stdout, stderr := run(t, command(dir, c.args...), rand.Reader)
		if status != c.status || stdout != c.stdout || stderr != c.stderr {
			t.Errorf("%q gave %d, %q, %q; want %d, %q, %q", c.args, status, stdout, stderr, c.status, c.stdout, c.stderr)
		}
	}
}

func TestBinaryDataSurvives(t *testing.T) {
	data := make([]byte, 5<<20)
	_, _ = rand.Read(data)
	if _, stdout, _ := run(t, command("/", "cat"), bytes.NewReader(data)); stdout != string(data) {
		t.Errorf("got %d bytes that differ from the %d sent", len(stdout), len(data))
	}
}

func TestDaemonOutlivesTheCommand(t *testing.T) {
	dir := t.TempDir()
	fifo := filepath.Join(dir, "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	const script = "(: >fifo; head -c 1000000 /dev/zero && echo alive >fifo) & head -c 300000 /dev/zero"
	if _, stdout, _ := run(t, command(dir, "sh", "-c", script), rand.Reader); len(stdout) != 300000 {
		t.Errorf("got %d bytes of the command's 300000", len(stdout))
	}
	for said := []byte(nil); string(said) != "alive\n"; {
		var err error
		if said, err = os.ReadFile(fifo); err != nil {
			t.Fatal(err)
		}
	}
}

// background runs a script, and returns once that has printed a line.
func background(t *testing.T, stream net.Conn, script string) <-chan int {
	r, w := io.Pipe()
	result := make(chan int, 1)
	go func() {
		status, _ := Run(stream, command("/", "sh", "-c", script), Streams{rand.Reader, w, io.Discard})
		result <- status
	}()
	if _, err := bufio.NewReader(r).ReadString('\n'); err != nil {
		t.Fatal(err)
	}
	return result
}

func TestSignalPassesUnreadInput(t *testing.T) {
	stream, _ := serve(t)
	result := background(t, stream, "trap 'exit 42' USR1; echo; while :; do sleep 0.1; done")
	if err := syscall.Kill(os.Getpid(), syscall.SIGUSR1); err != nil {
		t.Fatal(err)
	}
	if status := <-result; status != 42 {
		t.Errorf("status %d, want the trap's 42", status)
	}
}

func TestLostClientEndsTheCommand(t *testing.T) {
	stream, served := serve(t)
	background(t, stream, "trap '' HUP INT TERM; echo; sleep 100000")
	stream.Close()
	<-served
}

func TestTerminal(t *testing.T) {
	user, tty, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer user.Close()
	defer tty.Close()
	if err := pty.Setsize(user, &pty.Winsize{Rows: 31, Cols: 101}); err != nil {
		t.Fatal(err)
	}
	stream, _ := serve(t)
	result := make(chan int, 1)
	go func() {
		status, _ := Run(stream, command("/", "sh", "-c", "stty size </dev/tty; exec cat"), Streams{tty, tty, tty})
		result <- status
	}()
	if line, err := bufio.NewReader(user).ReadString('\n'); line != "31 101\r\n" {
		t.Errorf("the command's terminal has size %q, %v", line, err)
	}
	if _, err := user.WriteString("\x03"); err != nil {
		t.Fatal(err)
	}
	if status := <-result; status != 130 {
		t.Errorf("status %d after ^C, want 130", status)
	}
}
