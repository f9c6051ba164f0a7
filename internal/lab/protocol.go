package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// protocolVersion matters because a lab can outlive the binary that started it.
const protocolVersion = 1

// A request opens each connection to the supervisor.
type request struct {
	Version int    `json:"version"`
	Op      string `json:"op"`

	FileName string            `json:"file_name,omitzero"` // opUp
	Source   []byte            `json:"source,omitzero"`    // opUp, opRestore
	Bundles  map[string][]byte `json:"bundles,omitzero"`   // opUp
	Replace  bool              `json:"replace,omitzero"`   // opRestore
	Network  *vpn.Network      `json:"network,omitzero"`   // opUp
	Revision uint64            `json:"revision,omitzero"`  // opSync
	Between  [2]string         `json:"between,omitzero"`   // opLink
	Link     string            `json:"link,omitzero"`      // opLink
	State    LinkState         `json:"state,omitzero"`     // opLink
	Where    string            `json:"where,omitzero"`     // opExec, opRestart, opReboot, opTraffic

	Trim      time.Duration `json:"trim,omitzero"`      // opTrim
	Addresses [2]netip.Addr `json:"addresses,omitzero"` // opTraffic: this host's and the other's
}

const (
	opUp      = "up"
	opSync    = "sync"
	opLink    = "link"
	opTrim    = "trim"
	opPlaces  = "places"
	opAdmin   = "admin"
	opRestart = "restart"
	opReboot  = "reboot"
	opRestore = "restore"
	opConsole = "console" // the owner answers this one itself

	// After the reply to these, the connection carries another protocol. Its
	// client speaks first, so neither side's decoder can read too far.
	opDial    = "dial"    // TLS, to the controller
	opExec    = "exec"    // package remote's
	opTraffic = "traffic" // package traffic's, in JSON
)

// A reply answers a request, after any number that only report progress.
type reply struct {
	Progress string `json:"progress,omitzero"`
	Error    string `json:"error,omitzero"`

	Token   string   `json:"token,omitzero"`   // opAdmin
	Routers []string `json:"routers,omitzero"` // opPlaces
	Hosts   []string `json:"hosts,omitzero"`   // opPlaces
	URL     string   `json:"url,omitzero"`     // opConsole

	Traffic *api.TrafficResponse `json:"traffic,omitzero"` // opTraffic
}

// errLost means that no reply came.
var errLost = errors.New("the lab has stopped")

// send writes no newline, which would be left over for the next protocol.
func send(w io.Writer, message any) error {
	data, err := json.Marshal(message)
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return err
}

// answer sends the last reply: err, if there is one, and otherwise r.
func answer(w io.Writer, r reply, err error) error {
	if err != nil {
		r = reply{Error: err.Error()}
	}
	return send(w, r)
}

// A progressWriter turns each write into a reply.
type progressWriter struct{ io.Writer }

func (w progressWriter) Write(text []byte) (int, error) {
	return len(text), send(w.Writer, reply{Progress: string(text)})
}

// awaitAnswer reads replies up to the last, and closes from if ctx ends first.
func awaitAnswer(ctx context.Context, from io.ReadCloser, progress io.Writer) (reply, error) {
	defer context.AfterFunc(ctx, func() { from.Close() })()
	replies := json.NewDecoder(from)
	for {
		var r reply
		switch err := replies.Decode(&r); {
		case ctx.Err() != nil:
			return r, context.Cause(ctx)
		case err != nil:
			return r, errLost
		case r.Error != "":
			return r, errors.New(r.Error)
		case r.Progress == "":
			return r, nil
		}
		fmt.Fprint(progress, r.Progress)
	}
}

// call makes a request, and returns the answer and the open connection.
func call(ctx context.Context, home string, req request, progress io.Writer) (net.Conn, reply, error) {
	conn, err := dirOf(home).dial()
	if err != nil {
		return nil, reply{}, err
	}
	req.Version = protocolVersion
	go func() { _ = send(conn, req) }() // if it fails, so does the answer, which heeds ctx
	r, err := awaitAnswer(ctx, conn, progress)
	if err != nil {
		conn.Close()
		return nil, r, err
	}
	return conn, r, nil
}

// ask makes a request that ends with its answer.
func ask(ctx context.Context, home string, req request) (reply, error) {
	conn, r, err := call(ctx, home, req, io.Discard)
	if err != nil {
		return r, err
	}
	return r, conn.Close()
}

// multiplexing has no timeouts: the stream can't fail silently, and a guest
// that is booting or suspended with its host is slow without being dead.
func multiplexing() *yamux.Config {
	c := yamux.DefaultConfig()
	c.EnableKeepAlive = false
	c.StreamOpenTimeout = 0
	c.ConnectionWriteTimeout = math.MaxInt64
	c.LogOutput = io.Discard
	return c
}

// relay joins two connections until both have ended.
func relay(a, b net.Conn) {
	pump := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		to.Close()
		// Closing a multiplexed stream does not unblock the writer at its far end.
		_, _ = io.Copy(io.Discard, from)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		pump(a, b)
	}()
	pump(b, a)
	<-done
}
