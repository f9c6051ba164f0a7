// Command own-signaling is a customer's own signaling protocol, as a delegate that
// doesn't route. A booking is a chain of TCP connections along the VPN's route, and
// each hop keeps a class for as long as its connection lasts.
//
// Without arguments it serves a node. Run in the sandbox of an edge with a node,
// a match and a rate, it books those until it is ended:
//
//	own-signaling east protocol=udp,port=5004 1Mbit
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strings"
	"time"

	"github.com/vns-router/vns/router/control"
)

const port = "7006"

type facts struct {
	Node  string
	Nodes []struct{ Name, Address string }
}

// A booking goes from each hop to the next. The answer is why it is refused, or "".
type booking struct {
	To    string
	Class control.Class
}

func main() {
	router, err := control.New()
	if err != nil {
		log.Fatal(err)
	}
	if len(os.Args) == 1 {
		log.Fatal(serve(router))
	} else if len(os.Args) != 4 {
		log.Fatal("usage: own-signaling [NODE MATCH RATE]")
	}
	name := fmt.Sprint("booking-", time.Now().UnixNano())
	conn, err := ask("127.0.0.1", booking{os.Args[1], control.Class{Name: name, Match: os.Args[2], Rate: os.Args[3]}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("booked", name)
	_, _ = io.Copy(io.Discard, conn)
	log.Fatal("the booking is lost")
}

func serve(router control.Client) error {
	ctx := context.Background()
	left, err := router.Classes(ctx)
	if err != nil {
		return err
	}
	for _, c := range left { // classes outlive a restart, and connections don't
		if strings.HasPrefix(c.Name, "booking-") {
			_ = router.Remove(ctx, c.Name)
		}
	}
	l, err := net.Listen("tcp", ":"+port)
	for err == nil {
		var conn net.Conn
		if conn, err = l.Accept(); err == nil {
			go func() {
				defer conn.Close()
				if err := hold(ctx, router, conn); err != nil {
					_ = json.NewEncoder(conn).Encode(err.Error())
				}
			}()
		}
	}
	return err
}

// hold books this hop and the rest, and returns once either neighbour has hung up.
func hold(ctx context.Context, router control.Client, previous net.Conn) error {
	var b booking
	var self facts
	text, err := os.ReadFile(os.Getenv("VNS_NODE"))
	if err := errors.Join(err, json.Unmarshal(text, &self), json.NewDecoder(previous).Decode(&b)); err != nil {
		return err
	}
	if b.To != self.Node {
		links, err := router.Route(ctx, b.To)
		if err != nil || len(links) == 0 {
			return errors.Join(fmt.Errorf("%s has no route to %s", self.Node, b.To), err)
		}
		b.Class.Links = []string{links[0].Name}
		if b.Class, err = router.Add(ctx, b.Class); err != nil {
			return fmt.Errorf("%s: %w", self.Node, err)
		}
		defer func() { _ = router.Remove(ctx, b.Class.Name) }()
		if b.Class.Tag != 0 {
			b.Class.Match = "" // later hops see only ciphertext
		}
		next, err := ask(self.addressOf(links[0].Peer), b)
		if err != nil {
			return err
		}
		defer next.Close()
		go func() { _, _ = io.Copy(io.Discard, next); _ = previous.Close() }()
	}
	_ = json.NewEncoder(previous).Encode("")
	_, _ = io.Copy(io.Discard, previous)
	return nil
}

func (f facts) addressOf(node string) string {
	for _, n := range f.Nodes {
		if n.Name == node {
			return n.Address
		}
	}
	return ""
}

func ask(address string, b booking) (net.Conn, error) {
	conn, err := net.DialTimeout("tcp", net.JoinHostPort(address, port), 10*time.Second)
	if err != nil {
		return nil, err
	}
	var refusal string
	if err = errors.Join(json.NewEncoder(conn).Encode(b), json.NewDecoder(conn).Decode(&refusal)); err == nil && refusal != "" {
		err = errors.New(refusal)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}
