// Package store is the controller's key-value store: a file that one controller
// has to itself, or an etcd cluster that several share.
package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
)

// A Store is safe for concurrent use. Keys have 1 to 1024 bytes, and values at
// most 512 MiB.
type Store interface {
	// Get returns nil if there is no such key.
	Get(ctx context.Context, key string) ([]byte, error)
	// List calls f for each key with the prefix, in byte order, all from one
	// consistent snapshot. f may keep the value, and must not call the store.
	List(ctx context.Context, prefix string, f func(key string, value []byte) error) error
	// Write makes all changes or none, durably. A nil value deletes; an empty
	// one is a value. Only the leader may write. Any error but ErrUncertain
	// means that nothing has changed.
	Write(ctx context.Context, changes map[string][]byte) error
	// Lead waits until this process is the leader, telling others its address
	// (which may be empty). The returned context ends when it no longer is, or
	// when ctx ends. It may be called again after that.
	Lead(ctx context.Context, address string) (context.Context, error)
	// Check returns nil only if this process is the leader at this moment.
	Check(ctx context.Context) error
	// Controllers returns the addresses of all who lead or wait to, the leader
	// first. Empty addresses are included.
	Controllers(ctx context.Context) ([]string, error)
	// Close resigns, and may be called more than once.
	Close()
}

// ErrUncertain is wrapped by a Write whose outcome is unknown. The term has then
// been ended, so the next leader reads the truth.
var ErrUncertain = errors.New("the change may or may not have been stored")

var (
	errNotLeader = errors.New("this controller is not the leader; try again, to reach the one that is")
	errLeading   = errors.New("this controller already leads, or waits to")
	errClosed    = errors.New("the store is closed")
	errDamaged   = errors.New("damaged")
)

const (
	format   = 1
	maxKey   = 1024
	maxValue = 512 << 20
)

func damaged(what string, cause any) error {
	return fmt.Errorf("%s is %w (%v); restore a backup with `vns restore`", what, errDamaged, cause)
}

// checkFormat judges the format version that a file or a cluster has stored.
func checkFormat(what string, stored []byte) error {
	version, err := strconv.Atoi(string(stored))
	if err != nil || version < 1 {
		return damaged(what, "it has no format version")
	}
	if version > format {
		return fmt.Errorf("%s has format %d, and this release reads %d; upgrade vns", what, version, format)
	}
	return nil
}

func checkSizes(changes map[string][]byte) error {
	for key, value := range changes {
		if key == "" || len(key) > maxKey {
			return fmt.Errorf("key %.40q has %d bytes, and must have 1 to %d", key, len(key), maxKey)
		}
		if len(value) > maxValue {
			return fmt.Errorf("the value of %q has %d bytes, and may have at most %d MiB", key, len(value), maxValue>>20)
		}
	}
	return nil
}
