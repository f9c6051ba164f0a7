//go:build kernel

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/store/storetest"
)

// A controller is a real process on the loopback address, whose routers never join.
type controller struct {
	lab
	address string
	flags   []string
	cmd     *exec.Cmd
}

func newController(t testing.TB, flags ...string) *controller {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer free.Close()
	return &controller{lab: lab{TB: t, home: t.TempDir()}, address: free.Addr().String(), flags: flags}
}

func (c *controller) start() {
	log, err := os.Create(filepath.Join(c.home, "log"))
	if err != nil {
		c.Fatal(err)
	}
	defer log.Close()
	c.cmd = exec.Command(binary, append([]string{"controller", "--listen", c.address}, c.flags...)...)
	c.cmd.Env, c.cmd.Stderr = append(os.Environ(), "VNS_HOME="+c.home), log
	if err := c.cmd.Start(); err != nil {
		c.Fatal(err)
	}
	c.Cleanup(c.kill)
	c.eventually("the controller to answer", func() bool { return c.try("history").status == 0 })
}

func (c *controller) kill() {
	if c.cmd.Process.Kill() == nil {
		_ = c.cmd.Wait()
	}
}

func (c *controller) leads() bool {
	log, _ := os.ReadFile(filepath.Join(c.home, "log"))
	return strings.LastIndex(string(log), "controller running") > strings.LastIndex(string(log), "no longer the leader")
}

func numberedNetwork(n int) string {
	return fmt.Sprintf("version: 1\nrouters: {west: {address: 192.0.2.1}}\nvpns: {v%d: {sites: {hq: {at: west, port: eth2, addresses: 10.1.1.1/24}}}}\n", n)
}

func TestFailoverLosesNoAcknowledgedApply(t *testing.T) {
	cluster := storetest.Etcd(t)
	var all []*controller
	for range 3 {
		c := newController(t, "--etcd", strings.Join(cluster.Endpoints, ","))
		c.start()
		all = append(all, c)
	}
	// This token leads to all three.
	user := lab{TB: t, home: t.TempDir()}
	user.vns("login", strings.TrimSpace(all[2].vns("user", "add", "ops", "--role", "admin")))

	acknowledged, n := make(map[uint32]string), 0
	applyDuring := func(harm func()) {
		done := make(chan struct{})
		go func() {
			defer close(done)
			for goal, tries := len(acknowledged)+8, 0; len(acknowledged) < goal && tries < 300; tries++ {
				n++
				var revision uint32
				out := user.try("apply", "--wait", "0", user.write(numberedNetwork(n))).stdout
				if _, after, ok := strings.Cut(out, "Applied as revision "); ok {
					if _, err := fmt.Sscanf(after, "%d.", &revision); err != nil || acknowledged[revision] != "" {
						t.Errorf("no new revision in %q", out)
					}
					acknowledged[revision] = numberedNetwork(n)
				}
			}
		}()
		latest := func() int { return strings.Count(user.try("history").stdout, "\n") }
		before := latest()
		user.eventually("applies to be under way", func() bool { return latest() > before })
		harm()
		<-done
	}
	for range 2 {
		var dead *controller
		applyDuring(func() {
			user.eventually("a leader", func() bool {
				for _, dead = range all {
					if dead.leads() {
						return true
					}
				}
				return false
			})
			dead.kill()
		})
		dead.start()
	}
	applyDuring(func() { cluster.Kill(cluster.Leader()) })

	if len(acknowledged) != 3*8 {
		t.Errorf("only %d applies got through", len(acknowledged))
	}
	for revision, want := range acknowledged {
		if got := all[int(revision)%3].vns("show", fmt.Sprint(revision)); got != want {
			t.Errorf("revision %d is\n%swant\n%s", revision, got, want)
		}
	}
}

func TestBackupMovesAControllerToEtcdAndBack(t *testing.T) {
	first, backup := newController(t), filepath.Join(t.TempDir(), "backup")
	first.start()
	first.vns("apply", first.write(numberedNetwork(1)))
	token := strings.TrimSpace(first.vns("user", "add", "ops", "--role", "admin"))
	first.vns("backup", backup)
	first.contains(first.try("restore", "--replace", backup).stderr, "in use")
	first.kill()

	endpoints := strings.Join(storetest.Etcd(t).Endpoints, ",")
	second := newController(t, "--etcd", endpoints)
	second.vns("restore", "--etcd", endpoints, backup)
	second.start()
	second.contains(second.vns("login", token, "--controller", second.address), "Logged in as ops, admin.")
	second.vns("apply", second.write(numberedNetwork(2)))
	second.vns("backup", backup)
	second.vns("user", "remove", "ops")
	second.contains(second.try("status").stderr, "this token is not valid")

	first.contains(first.try("restore", backup).stderr, "--replace")
	first.vns("restore", "--replace", backup)
	first.start()
	var history *api.HistoryResponse
	if first.json(&history, "history"); len(history.Revisions) != 2 || history.Revisions[1].User != "ops" {
		t.Errorf("the history is %v", history)
	}
}
