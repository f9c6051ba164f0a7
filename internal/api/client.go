// Package api is the controller's interface for users and their tools, and
// the one through which it looks into routers.
package api

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/vpn"
)

// ControllerPort is the TCP port that the controller listens on by default.
const ControllerPort = rpc.ControllerPort

const (
	pollInterval = 250 * time.Millisecond
	// A router that is failing has tried five times by now.
	failingPatience = 20 * time.Second
)

// A Client calls a controller. Show its errors with [rpc.Reason].
type Client struct {
	ControllerClient
	conn *rpc.Conn
}

// NewClient prepares to call the controller that a token names.
func NewClient(token pki.Token, dial rpc.DialFunc) *Client {
	conn := rpc.NewTokenConn(token, dial)
	return &Client{NewControllerClient(conn.Client, conn.URL, rpc.Limit), conn}
}

// Close ends the client's connection.
func (c *Client) Close() {
	c.conn.Close()
}

// Follow calls f with the running network, once there is one, and then with
// each new one. It returns when f, the connection or ctx fails.
func (c *Client) Follow(ctx context.Context, f func(revision uint32, n *vpn.Network) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.ControllerClient.Follow(ctx, &FollowRequest{})
	if err != nil {
		return err
	}
	for stream.Receive() {
		var n vpn.Network
		if err := json.Unmarshal(stream.Msg().Network, &n); err != nil {
			return err
		}
		if err := f(stream.Msg().Revision, &n); err != nil {
			return err
		}
	}
	return stream.Err()
}

// Backup writes all that the controller stores to w.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	stream, err := c.ControllerClient.Backup(ctx, &BackupRequest{})
	if err != nil {
		return err
	}
	defer stream.Close()
	for stream.Receive() {
		if _, err := w.Write(stream.Msg().Data); err != nil {
			return err
		}
	}
	return stream.Err()
}

// Await returns the status once the network has converged, and meanwhile tells
// progress what it is waiting for. If ctx ends first, or a router keeps failing,
// it returns the last status, if any, with an error that says the same.
func (c *Client) Await(ctx context.Context, progress func(waitingFor string)) (*StatusResponse, error) {
	var last *StatusResponse
	var reason string
	for sound := time.Now(); ; {
		status, err := c.Status(ctx, &StatusRequest{})
		switch {
		case ctx.Err() != nil && last != nil:
			return last, fmt.Errorf("still waiting for %s:\n  %s", reason, strings.Join(last.Notes(), "\n  "))
		case err != nil:
			return last, err
		case status.Converged:
			return status, nil
		case !slices.ContainsFunc(status.Routers, func(r *RouterStatus) bool { return r.State == Failing }):
			sound = time.Now()
		case time.Since(sound) > failingPatience:
			return status, fmt.Errorf("a router can't carry out its plan:\n  %s", strings.Join(status.Notes(), "\n  "))
		}
		last = status
		if now := status.waitingFor(); now != reason {
			reason = now
			progress(reason)
		}
		select {
		case <-ctx.Done():
		case <-time.After(pollInterval):
		}
	}
}
