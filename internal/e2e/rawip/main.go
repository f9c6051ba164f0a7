// Command rawip stands in for a host's RSVP daemon in tests. It sends a message, given
// in hex, with the Router Alert option.
package main

import (
	"encoding/hex"
	"flag"
	"log"
	"net/netip"

	"golang.org/x/sys/unix"
)

func main() {
	count := flag.Int("count", 1, "how many times")
	flag.Parse()
	to := &unix.SockaddrInet4{Addr: netip.MustParseAddr(flag.Arg(0)).As4()}
	message, err := hex.DecodeString(flag.Arg(1))
	if err != nil {
		log.Fatal(err)
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RSVP)
	if err == nil {
		err = unix.SetsockoptString(fd, unix.IPPROTO_IP, unix.IP_OPTIONS, "\x94\x04\x00\x00")
	}
	for i := 0; i < *count && err == nil; i++ {
		err = unix.Sendto(fd, message, 0, to)
	}
	if err != nil {
		log.Fatal(err)
	}
}
