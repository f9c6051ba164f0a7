package store

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"
)

var (
	errHasData = errors.New("the store already holds data; restore with --replace to discard it")
	errLed     = errors.New("a running controller leads this store; stop every controller, wait 5 seconds, and restore again")
)

// Restore makes s hold exactly what the backup in r does, or changes nothing. It
// refuses a store that has data unless replace is set, and one that a running
// controller leads.
func Restore(ctx context.Context, s Store, r io.Reader, replace bool) error {
	changes, err := readBackup(r, maxBackup)
	if err != nil {
		return err
	}
	if controllers, err := s.Controllers(ctx); err != nil {
		return err
	} else if len(controllers) > 0 {
		return errLed
	}

	ctx, resign := context.WithCancel(ctx)
	defer resign()
	// A controller that started just now may have won, and would never yield.
	giveUp := time.AfterFunc(20*time.Second, resign)
	_, err = s.Lead(ctx, "")
	if !giveUp.Stop() {
		return errLed
	} else if err != nil {
		return err
	}

	err = eachKey(ctx, s, func(key string) error {
		if !replace {
			return errHasData
		}
		if _, ok := changes[key]; !ok {
			changes[key] = nil
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.Write(ctx, changes)
}

// eachKey leaves the values unread where it can, so that damaged ones can be
// replaced.
func eachKey(ctx context.Context, s Store, f func(key string) error) error {
	if s, ok := s.(interface {
		eachKey(context.Context, func(string) error) error
	}); ok {
		return s.eachKey(ctx, f)
	}
	return s.List(ctx, "", func(key string, _ []byte) error { return f(key) })
}

// RestoreFile is Restore for the file at path, which may be missing or damaged.
// A damaged one needs no replace, and is then kept as path.damaged.
func RestoreFile(ctx context.Context, path string, r io.Reader, replace bool) error {
	entries, err := readBackup(r, maxBackup)
	if err != nil {
		return err
	}
	lock, err := lockFile(path)
	if err != nil {
		return err
	}
	defer lock.Close()
	if !replace {
		old := &fileStore{path: path, lock: lock}
		if err = old.open(); err == nil {
			err = eachKey(ctx, old, func(string) error { return errHasData })
			err = errors.Join(err, old.db.Close())
		} else if errors.Is(err, errDamaged) {
			// A link, since a crash after a rename would leave what looks like a new store.
			_ = os.Remove(path + ".damaged")
			err = os.Link(path, path+".damaged")
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return createFile(path, entries)
}
