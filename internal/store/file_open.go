package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
)

// OpenFile opens the store at path, or creates it, and checks all of it for
// damage. Its Lead returns at once.
func OpenFile(path string) (Store, error) {
	lock, err := lockFile(path)
	if err != nil {
		return nil, err
	}
	s := &fileStore{path: path, lock: lock}
	if _, err = os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		err = createFile(path, nil)
	}
	if err == nil {
		err = s.open()
	}
	if err != nil {
		_ = lock.Close()
		return nil, err
	}
	return s, nil
}

// lockFile locks a file beside path, since a lock on path itself would stay with
// the old file when a new one is renamed into place.
func lockFile(path string) (*os.File, error) {
	lock, err := os.OpenFile(path+".lock", os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	// A controller that has just been killed takes a moment to let go.
	for range 20 {
		if err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
			return lock, nil
		}
		time.Sleep(50 * time.Millisecond)
	}
	_ = lock.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s is in use by another controller; stop that one, or set VNS_HOME", path)
	}
	return nil, fmt.Errorf("locking %s: %w", path, err)
}

func (s *fileStore) open() (err error) {
	if err := checkPages(s.path); err != nil {
		return err
	}
	if s.db, err = bbolt.Open(s.path, 0o600, &bbolt.Options{Timeout: time.Second}); err != nil {
		return fmt.Errorf("opening %s: %w", s.path, err)
	}
	if err = s.view(context.Background(), s.checkEntries); err != nil && s.fail(err) {
		_ = s.db.Close()
	}
	return err
}

// createFile builds a store aside and renames it into place, so that a crash
// leaves no empty file. It needs the lock.
func createFile(path string, entries map[string][]byte) error {
	aside := path + ".new"
	_ = os.Remove(aside)
	defer os.Remove(aside)
	db, err := bbolt.Open(aside, 0o600, &bbolt.Options{PageSize: pageSize})
	if err != nil {
		return writeError(path, err)
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		if _, err := tx.CreateBucket(dataBucket); err != nil {
			return err
		}
		return errors.Join(meta.Put(formatKey, seal(formatKey, []byte(strconv.Itoa(format)))), putEntries(tx, entries))
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return writeError(path, err)
	}
	if err := os.Rename(aside, path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
