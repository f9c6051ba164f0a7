//go:build kernel

package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/machine/remote"
)

// TestMain also stands in for vns. Its controller never listens, so a lab stays
// wired but without routers' daemons until the test ends it.
func TestMain(m *testing.M) {
	switch args := strings.Join(os.Args[1:], " "); {
	case strings.HasPrefix(args, "lab "+OwnCommand):
		ctx, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
		fmt.Fprintln(os.Stderr, Own(ctx, os.Args[3], os.Args[4]))
	case args == "lab "+SuperviseCommand:
		fmt.Fprintln(os.Stderr, Supervise())
	case args == "controller --lab":
		fmt.Println("a controller that never listens")
		time.Sleep(time.Hour)
	default:
		kerneltest.Main(m)
	}
}

// A starting is a lab whose Up has not returned.
type starting struct {
	t         *testing.T
	home      string
	interrupt func()
	result    chan error
}

// awkwardHome is too long for a socket's address, and has what quoting gets wrong.
func awkwardHome(t *testing.T) string {
	return filepath.Join(t.TempDir(), strings.Repeat("a b,'c", 20))
}

func config(home string) Config {
	return Config{Home: home, FileName: "test.yaml", Source: []byte(threeRouters), Progress: io.Discard}
}

func start(t *testing.T, home string) *starting {
	ctx, cancel := context.WithCancel(t.Context())
	l := &starting{t, home, cancel, make(chan error, 1)}
	go func() {
		defer close(l.result)
		_, err := Up(ctx, config(home))
		l.result <- err
	}()
	t.Cleanup(func() {
		if err, unread := <-l.result; unread {
			t.Log("Up:", err)
		}
	})
	kerneltest.Eventually(t, "the lab's hosts", func() bool {
		if len(l.result) > 0 {
			t.Fatal(<-l.result)
		}
		_, hosts, _ := Places(ctx, home)
		return len(hosts) > 0
	})
	return l
}

func (l *starting) sh(where, script string) string {
	l.t.Helper()
	conn, _, err := call(l.t.Context(), l.home, request{Op: opExec, Where: where}, io.Discard)
	if err != nil {
		l.t.Fatal(err)
	}
	defer conn.Close()
	var out strings.Builder
	status, err := remote.Run(conn,
		remote.Command{Args: []string{"sh", "-ec", script}, Env: environment(nil), Dir: "/"},
		remote.Streams{Stdin: strings.NewReader(""), Stdout: &out, Stderr: &out})
	if status != 0 || err != nil {
		l.t.Fatalf("on %s: %s: status %d, %v\n%s", where, script, status, err, &out)
	}
	return strings.TrimSpace(out.String())
}

func (l *starting) signalOwner(s syscall.Signal) {
	l.t.Helper()
	pid, err := dirOf(l.home).owner()
	if err != nil || pid == 0 {
		l.t.Fatalf("owner %d, %v", pid, err)
	}
	if err := syscall.Kill(pid, s); err != nil {
		l.t.Fatal(err)
	}
}

// expectFailure waits for Up, which must say each of want and leave nothing behind.
func (l *starting) expectFailure(want ...string) {
	l.t.Helper()
	err := <-l.result
	for _, w := range want {
		if err == nil || !strings.Contains(err.Error(), w) {
			l.t.Errorf("Up gave %v, want %q", err, w)
		}
	}
	if _, err := os.Stat(string(dirOf(l.home))); !errors.Is(err, os.ErrNotExist) {
		l.t.Errorf("the lab's directory is left: %v", err)
	}
	if out, _ := exec.Command("pgrep", "-af", "lab (own|supervise)|controller --lab").Output(); len(out) > 0 {
		l.t.Errorf("processes are left:\n%s", out)
	}
}

func TestUpShowsWhyADaemonEnded(t *testing.T) {
	l := start(t, awkwardHome(t))
	seat := netip.PrefixFrom(controllerOf(compile(t, threeRouters)).Address, 32).String()
	if lo := l.sh("a", "ip -o addr show lo"); !strings.Contains(lo, seat) {
		t.Errorf("the controller's router lacks %s:\n%s", seat, lo)
	}
	l.sh("a", "until test -s /run/vns/controller.log; do sleep 0.1; done; (sleep 0.5; kill $(pgrep -f 'controller --la[b]')) &")
	l.expectFailure("the controller ended (signal: terminated)", "a controller that never listens")
}

func TestOneLabForEachHome(t *testing.T) {
	first, second := start(t, awkwardHome(t)), start(t, t.TempDir())
	if _, err := Up(t.Context(), config(first.home)); err == nil || !strings.Contains(err.Error(), "already running") {
		t.Errorf("a second Up gave %v", err)
	}
	first.sh("a", "touch /tmp/first")
	second.sh("a", "test ! -e /tmp/first")
	second.interrupt()
	if err := <-second.result; err == nil {
		t.Error("an interrupted Up succeeded")
	}
	first.sh("acme/hq", "test -e /tmp/first")
	first.interrupt()
	first.expectFailure("interrupted")
}

func TestDownEndsAHungLab(t *testing.T) {
	l := start(t, t.TempDir())
	l.sh("acme/hq", "setsid sleep 4321 &")
	l.signalOwner(syscall.SIGSTOP)
	if wasRunning, err := Down(t.Context(), l.home); !wasRunning || err != nil {
		t.Errorf("Down gave %v, %v", wasRunning, err)
	}
	if exec.Command("pgrep", "-f", "sleep 4321").Run() == nil {
		t.Error("a host's daemon is left")
	}
	l.expectFailure("the lab has stopped")
}

func TestACrashTakesEverythingAlong(t *testing.T) {
	l := start(t, t.TempDir())
	l.signalOwner(syscall.SIGKILL)
	l.expectFailure("the lab has stopped")
}

func TestStaleStateIsNoObstacle(t *testing.T) {
	home := t.TempDir()
	lock, err := dirOf(home).lock()
	if err != nil {
		t.Fatal(err)
	}
	listener, err := dirOf(home).listen()
	if err := errors.Join(err, listener.Close(), lock.Close()); err != nil {
		t.Fatal(err)
	}
	if err := Sync(t.Context(), home, 1); !errors.Is(err, ErrNotRunning) {
		t.Errorf("Sync gave %v, want ErrNotRunning", err)
	}
	start(t, home)
}

func TestHostFilesAreFreshAndReadOnly(t *testing.T) {
	l := start(t, t.TempDir())
	file := filepath.Join(t.TempDir(), "file")
	l.sh("a", "test ! -e "+file)
	for _, text := range []string{"first", "second and longer"} {
		if err := errors.Join(os.WriteFile(file+".new", []byte(text), 0o600), os.Rename(file+".new", file)); err != nil {
			t.Fatal(err)
		}
		if got := l.sh("a", "cat "+file); got != text {
			t.Errorf("the lab read %q, want %q", got, text)
		}
	}
	l.sh("a", "echo changed >"+file)
	if got := l.sh("acme/hq", "cat "+file); got != "changed" {
		t.Errorf("another exec read %q", got)
	}
	if got, err := os.ReadFile(file); string(got) != "second and longer" {
		t.Errorf("the host's file holds %q, %v", got, err)
	}
}
