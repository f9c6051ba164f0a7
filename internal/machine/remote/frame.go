// Package remote runs a command at the far end of a stream as if it ran here:
// with its standard streams, terminal, signals and exit status.
package remote

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"fmt"
	"io"
	"sync"
)

// A Command is a program to run.
type Command struct {
	Args     []string // Args[0] is looked up in Env's PATH
	Env      []string
	Dir      string
	Terminal *Size // if set, the command runs on a terminal of this size
}

// A Size is a terminal's, in characters.
type Size struct{ Rows, Columns uint16 }

// A frame is a kind, a 32-bit length and that many bytes.
type kind byte

const (
	// From the client.
	kindCommand kind = iota // a Command, first
	kindStdin               // bytes, or none for the end; the next must wait for kindMore
	kindSignal              // one byte
	kindResize              // a Size

	// From the server.
	kindMore   // the last input has been taken, so a signal never queues behind input
	kindStdout // bytes
	kindStderr // bytes
	kindExit   // one byte, last
)

const (
	headerSize = 5
	chunkSize  = 64 << 10
	maxFrame   = 16 << 20 // more than the kernel allows of arguments and environment
)

// A conn carries frames. Any goroutine may send, and one may receive.
type conn struct {
	sending sync.Mutex
	stream  io.ReadWriter
}

func (c *conn) send(k kind, data []byte) error {
	frame := append(make([]byte, 0, headerSize+len(data)), byte(k))
	frame = append(binary.BigEndian.AppendUint32(frame, uint32(len(data))), data...)
	c.sending.Lock()
	defer c.sending.Unlock()
	_, err := c.stream.Write(frame)
	return err
}

func (c *conn) receive() (kind, []byte, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(c.stream, header[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size > maxFrame {
		return 0, nil, fmt.Errorf("frame of %d bytes", size)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(c.stream, data)
	return kind(header[0]), data, err
}

// sendValue uses gob, since JSON would spoil arguments that are not UTF-8.
func (c *conn) sendValue(k kind, v any) error {
	var data bytes.Buffer
	if err := gob.NewEncoder(&data).Encode(v); err != nil {
		return err
	}
	return c.send(k, data.Bytes())
}

func decode(data []byte, v any) error {
	return gob.NewDecoder(bytes.NewReader(data)).Decode(v)
}
