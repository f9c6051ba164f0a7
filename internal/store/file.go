package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync"
	"syscall"

	"go.etcd.io/bbolt"
)

type fileStore struct {
	path string
	db   *bbolt.DB
	lock *os.File

	writing sync.Mutex

	mu      sync.Mutex
	term    context.Context // nil before the first
	endTerm context.CancelCauseFunc
	address string
	failed  error // once closed, or after bbolt has panicked
}

func (s *fileStore) Get(ctx context.Context, key string) (value []byte, err error) {
	err = s.view(ctx, func(tx *bbolt.Tx) (err error) {
		if entry := tx.Bucket(dataBucket).Get([]byte(key)); entry != nil {
			entry, err = s.unseal([]byte(key), entry)
			value = bytes.Clone(entry)
		}
		return err
	})
	return value, err
}

func (s *fileStore) List(ctx context.Context, prefix string, f func(string, []byte) error) error {
	return s.view(ctx, func(tx *bbolt.Tx) error {
		c := tx.Bucket(dataBucket).Cursor()
		for key, entry := c.Seek([]byte(prefix)); key != nil && bytes.HasPrefix(key, []byte(prefix)); key, entry = c.Next() {
			value, err := s.unseal(key, entry)
			if err != nil {
				return err
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := callOut(f, string(key), bytes.Clone(value)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *fileStore) Write(ctx context.Context, changes map[string][]byte) error {
	if err := checkSizes(changes); err != nil {
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.Check(ctx); err != nil {
		return err
	}
	return s.guard(func() error {
		var id int
		err := s.db.Update(func(tx *bbolt.Tx) error {
			id = tx.ID()
			return putEntries(tx, changes)
		})
		if err == nil || id == 0 {
			return err
		}
		// If only the last sync failed, the change is visible but may not last.
		visible := true
		_ = s.db.View(func(tx *bbolt.Tx) error { visible = tx.ID() == id; return nil })
		if err = writeError(s.path, err); visible {
			err = fmt.Errorf("%w: %w", ErrUncertain, err)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.endTerm(err)
		}
		return err
	})
}

func writeError(path string, err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("the disk that holds %s is full; make room, and try again (%w)", path, err)
	}
	return fmt.Errorf("writing %s: %w; check its disk", path, err)
}

func (s *fileStore) Lead(ctx context.Context, address string) (context.Context, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := errors.Join(s.failed, ctx.Err()); err != nil {
		return nil, err
	}
	if s.leads() {
		return nil, errLeading
	}
	s.term, s.endTerm = context.WithCancelCause(ctx)
	s.address = address
	return s.term, nil
}

// leads needs s.mu.
func (s *fileStore) leads() bool { return s.term != nil && s.term.Err() == nil }

func (s *fileStore) Check(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed == nil && !s.leads() {
		return errNotLeader
	}
	return errors.Join(s.failed, ctx.Err())
}

func (s *fileStore) Controllers(context.Context) ([]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.leads() {
		return nil, s.failed
	}
	return []string{s.address}, nil
}

func (s *fileStore) Close() {
	// After a panic bbolt may still hold locks that its Close would wait for.
	if s.fail(errClosed) {
		_ = s.db.Close() // every change was synced when it was made
	}
	_ = s.lock.Close()
}

// fail takes the store out of use, and reports whether it was in use.
func (s *fileStore) fail(cause error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed != nil {
		return false
	}
	if s.failed = cause; s.term != nil {
		s.endTerm(cause)
	}
	return true
}

func (s *fileStore) view(ctx context.Context, f func(*bbolt.Tx) error) error {
	s.mu.Lock()
	err := errors.Join(s.failed, ctx.Err())
	s.mu.Unlock()
	if err != nil {
		return err
	}
	return s.guard(func() error { return s.db.View(f) })
}

// guard is for a file that is damaged while it is open: bbolt then panics, or
// faults on its memory map.
func (s *fileStore) guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch p := recover().(type) {
		case nil:
		case callerPanic:
			panic(p.value)
		default:
			err = damaged(s.path, p)
			s.fail(err)
		}
	}()
	return f()
}

// A callerPanic is a bug in List's callback, which must not pass for damage.
type callerPanic struct{ value any }

func callOut(f func(string, []byte) error, key string, value []byte) error {
	defer func() {
		if p := recover(); p != nil {
			panic(callerPanic{p})
		}
	}()
	return f(key, value)
}
