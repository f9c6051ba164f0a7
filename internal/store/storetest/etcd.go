// Package storetest runs etcd clusters for tests.
package storetest

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

const members = 3

// A Cluster is three etcd processes on the loopback address. Its methods are for
// the test's own goroutine.
type Cluster struct {
	Endpoints []string

	t       testing.TB
	dir     string
	args    [members][]string
	running [members]*exec.Cmd
	exited  [members]chan struct{}
}

// Etcd starts a cluster that ends with the test, and waits until it has a leader.
// Any flags go to each member.
func Etcd(t testing.TB, flags ...string) *Cluster {
	t.Helper()
	c := &Cluster{t: t, dir: t.TempDir()}
	urls := freeURLs(t, 2*members)
	c.Endpoints = urls[:members:members]
	var peers []string
	for i, url := range urls[members:] {
		peers = append(peers, fmt.Sprintf("m%d=%s", i, url))
	}
	t.Cleanup(func() {
		for i := range members {
			c.Kill(i)
		}
	})
	for i := range members {
		name, client, peer := fmt.Sprint("m", i), urls[i], urls[members+i]
		c.args[i] = append([]string{
			"--name", name, "--data-dir", filepath.Join(c.dir, name),
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--initial-cluster", strings.Join(peers, ","), "--initial-cluster-token", c.dir,
		}, flags...)
		c.Start(i)
	}
	c.Leader()
	return c
}

// freeURLs stays below the ephemeral ports, where an outgoing connection could
// take a member's port while it is down.
func freeURLs(t testing.TB, n int) (urls []string) {
	for tries := 0; len(urls) < n; tries++ {
		l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", 20000+rand.IntN(12000)))
		if err == nil {
			defer l.Close()
			urls = append(urls, "http://"+l.Addr().String())
		} else if tries > 100 {
			t.Fatal(err)
		}
	}
	return urls
}

// Start starts member i with the data that it had, unless it is running. It does
// not wait, since a member serves only once there is a quorum.
func (c *Cluster) Start(i int) {
	c.t.Helper()
	if c.running[i] != nil {
		return
	}
	log, err := os.Create(c.log(i))
	if err != nil {
		c.t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command("etcd", c.args[i]...)
	cmd.Stdout, cmd.Stderr = log, log
	// etcd 3.4 starts on arm64 only with this, and takes other ETCD_ variables for flags.
	cmd.Env = []string{"ETCD_UNSUPPORTED_ARCH=" + runtime.GOARCH}
	// A test that times out runs no cleanups.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	started := make(chan error)
	exited := make(chan struct{})
	go func() {
		// The signal comes when the parent thread ends, so keep that one.
		runtime.LockOSThread()
		defer close(exited)
		started <- cmd.Start()
		_ = cmd.Wait()
	}()
	if err := <-started; err != nil {
		c.t.Fatalf("%v; install Debian's etcd-server", err)
	}
	c.running[i], c.exited[i] = cmd, exited
}

// Kill ends member i with SIGKILL, if it is running.
func (c *Cluster) Kill(i int) {
	if cmd := c.running[i]; cmd != nil {
		_ = cmd.Process.Kill()
		<-c.exited[i]
		c.running[i] = nil
	}
}

// Leader waits until all running members agree on a running leader, and returns it.
func (c *Cluster) Leader() int {
	c.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		leader, named := -1, make(map[string]bool)
		for i, cmd := range c.running {
			if cmd == nil {
				continue
			}
			self, leads := c.status(i)
			if named[leads] = true; self != "" && self == leads {
				leader = i
			}
		}
		if leader >= 0 && len(named) == 1 {
			return leader
		}
	}
	for i := range members {
		log, _ := os.ReadFile(c.log(i))
		c.t.Logf("member %d:\n%s", i, log[max(0, len(log)-2000):])
	}
	c.t.Fatal("etcd elected no leader")
	return -1
}

// status returns the IDs of a member and its leader, or nothing if it is silent.
func (c *Cluster) status(i int) (self, leader string) {
	client := http.Client{Timeout: 2 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Post(c.Endpoints[i]+"/v3/maintenance/status", "application/json", strings.NewReader("{}"))
	if err != nil {
		return "", ""
	}
	defer response.Body.Close()
	var status struct {
		Header struct {
			Member string `json:"member_id"`
		}
		Leader string
	}
	_ = json.NewDecoder(response.Body).Decode(&status)
	return status.Header.Member, status.Leader
}

func (c *Cluster) log(i int) string { return filepath.Join(c.dir, fmt.Sprintf("m%d.log", i)) }
