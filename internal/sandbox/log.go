package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"
)

// A log is one file that only grows, so an offset stays good. Its head is a hole.
const (
	logKept  = 256 << 10
	logRate  = 32 << 10 // bytes a second; a program that writes more has to wait
	logChunk = 16 << 10
)

// KeepLog moves the output of the box's sandboxes into its log, until ctx ends.
// While nobody does, it waits in a pipe.
func (b Box) KeepLog(ctx context.Context) error {
	output, err := os.OpenFile(b.file(outputFile), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer output.Close()
	defer context.AfterFunc(ctx, func() { _ = output.Close() })()
	pace, buffer := rate.NewLimiter(logRate, logKept), make([]byte, logChunk)
	for {
		n, err := output.Read(buffer)
		if b.appendLog(buffer[:n]); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		_ = pace.WaitN(ctx, max(n, 256)) // it fails only as ctx ends
	}
}

// Logf adds a line of our own.
func (b Box) Logf(format string, args ...any) {
	b.appendLog(fmt.Appendf(nil, "%s vns: %s\n", time.Now().UTC().Format(time.RFC3339), fmt.Sprintf(format, args...)))
}

// appendLog drops what it can't keep, so that a full disk stops no program.
func (b Box) appendLog(text []byte) {
	if len(text) == 0 {
		return
	}
	f, err := os.OpenFile(b.file(logFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return
	}
	defer f.Close()
	_, _ = f.Write(text)
	if size, _ := f.Seek(0, io.SeekCurrent); size > logKept {
		_ = unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, size-logKept)
	}
}

// Log returns what is kept from an offset on, and the offset after that.
func (b Box) Log(from int64) (text []byte, next int64, err error) {
	f, err := os.Open(b.file(logFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	defer f.Close()
	if next, err = f.Seek(0, io.SeekEnd); err != nil {
		return nil, 0, err
	}
	if from > next { // it is of a log that has gone
		from = 0
	}
	// Room is left for the hole to grow meanwhile.
	text = make([]byte, min(next-max(from, 0), logKept-logChunk))
	_, err = f.ReadAt(text, next-int64(len(text)))
	return text, next, err
}
