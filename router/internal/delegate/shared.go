package delegate

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"time"

	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/sandbox"
	"github.com/vns-router/vns/router/internal/clerk"
)

// What a sandbox finds in its shared folder.
const (
	factsFile      = "node.json"
	countersSocket = "counters"
	controlSocket  = "control"

	countersInterval = 100 * time.Millisecond // between answers, for each link
)

var environment = []string{
	"VNS_NODE=" + sandbox.Shared + "/" + factsFile,
	"VNS_COUNTERS=" + sandbox.Shared + "/" + countersSocket,
	"VNS_CONTROL=" + sandbox.Shared + "/" + controlSocket,
}

func encode(v any) []byte {
	data, err := json.MarshalIndent(v, "", "  ")
	if err != nil {
		panic(err) // it is plain data
	}
	return append(data, '\n')
}

func (d *delegate) share(f bundle.Facts) error {
	path := d.box.SharedFile(factsFile)
	return errors.Join(os.WriteFile(path+".new", encode(f), 0o644), os.Chmod(path+".new", 0o644), os.Rename(path+".new", path))
}

// counters are a virtual link's. Its twin's count only the delegate's own packets.
type counters struct {
	Name            string `json:"name"`
	Peer            string `json:"peer"`
	SentBytes       uint64 `json:"sent_bytes"`
	SentPackets     uint64 `json:"sent_packets"`
	ReceivedBytes   uint64 `json:"received_bytes"`
	ReceivedPackets uint64 `json:"received_packets"`
}

// listen has serve answer on a socket in the shared folder, until ctx ends.
func (d *delegate) listen(ctx context.Context, name string, serve func(net.Listener) error) error {
	path := d.box.SharedFile(name)
	_ = os.Remove(path) // an earlier daemon's
	l, err := net.Listen("unix", path)
	if err != nil {
		return err
	}
	defer l.Close()
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	if err := os.Chmod(path, 0o666); err != nil {
		return err
	}
	if err := serve(l); ctx.Err() == nil {
		return err
	}
	return nil
}

func (d *delegate) serveControl(ctx context.Context) error {
	return d.listen(ctx, controlSocket, func(l net.Listener) error { return clerk.Serve(ctx, l, d.router, d.caller) })
}

// caller has no node once the box is meant for another VPN than that of its sandbox.
func (d *delegate) caller() clerk.Caller {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.job == nil || d.job.node.VPN.Name != d.owner {
		return clerk.Caller{}
	}
	return clerk.Caller{Name: d.job.Name, Node: d.job.node, Twins: d.names}
}

func (d *delegate) serveCounters(ctx context.Context) error {
	return d.listen(ctx, countersSocket, d.answerCounters)
}

// answerCounters answers each connection, and reads nothing from it.
func (d *delegate) answerCounters(l net.Listener) error {
	for {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		all := d.counters()
		_ = conn.SetDeadline(time.Now().Add(time.Second))
		_, _ = conn.Write(encode(map[string]any{"links": all})) // it fails only if the delegate has gone
		_ = conn.Close()
		time.Sleep(countersInterval * time.Duration(1+len(all)/10))
	}
}

func (d *delegate) counters() []counters {
	all := []counters{}
	d.mu.Lock()
	j, names := d.job, d.names
	d.mu.Unlock()
	if j == nil {
		return all
	}
	for _, e := range j.node.Ends {
		c := counters{Name: names[e.Device], Peer: e.Peer}
		segments := []string{e.Segment, e.Backup}
		for _, s := range e.Strands {
			if s.Device != e.Segment {
				segments = append(segments, s.Device)
			}
		}
		for _, segment := range segments {
			if segment == "" {
				continue
			}
			if l, err := d.nl.LinkByName(segment); err == nil && l.Attrs().Statistics != nil {
				s := l.Attrs().Statistics
				c.SentBytes, c.SentPackets = c.SentBytes+s.TxBytes, c.SentPackets+s.TxPackets
				c.ReceivedBytes, c.ReceivedPackets = c.ReceivedBytes+s.RxBytes, c.ReceivedPackets+s.RxPackets
			}
		}
		all = append(all, c)
	}
	return all
}
