package controller

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/bbolt"
	bberrors "go.etcd.io/bbolt/errors"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/vpn"
)

const storeFormat = "1"

var (
	metaBucket      = []byte("meta")      // formatKey and authorityKey
	revisionsBucket = []byte("revisions") // big-endian number → record, as JSON
	joinedBucket    = []byte("joined")    // router's name → nothing

	formatKey    = []byte("format")
	authorityKey = []byte("authority")
)

// A record is a revision as it is stored. Number 0 is the empty network.
type record struct {
	Number   uint32      `json:"number"`
	Time     time.Time   `json:"time"`
	FileName string      `json:"file_name"`
	Source   []byte      `json:"source"`
	Network  vpn.Network `json:"network"`
}

type store struct{ db *bbolt.DB }

func openStore(path string) (*store, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
	if errors.Is(err, bberrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is in use by another controller; stop that one, or set VNS_HOME", path)
	} else if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return &store{db}, nil
}

func (s *store) close() {
	_ = s.db.Close() // every change was synced when it was made
}

// saved is what a controller starts from.
type saved struct {
	isNew     bool
	authority []byte
	last      record
	joined    map[string]bool
}

// load reads the store, and first sets it up if it is new.
func (s *store) load() (saved, error) {
	v := saved{joined: make(map[string]bool)}
	err := s.db.Update(func(tx *bbolt.Tx) error {
		if v.isNew = tx.Bucket(metaBucket) == nil; v.isNew {
			if err := initialise(tx); err != nil {
				return err
			}
		}
		meta := tx.Bucket(metaBucket)
		if format := string(meta.Get(formatKey)); format != storeFormat {
			return fmt.Errorf("it has format %q, and this release reads %s; upgrade vns", format, storeFormat)
		}
		v.authority = bytes.Clone(meta.Get(authorityKey))
		if _, data := tx.Bucket(revisionsBucket).Cursor().Last(); data != nil {
			if err := json.Unmarshal(data, &v.last); err != nil {
				return err
			}
		}
		return tx.Bucket(joinedBucket).ForEach(func(name, _ []byte) error {
			v.joined[string(name)] = true
			return nil
		})
	})
	if err != nil {
		return saved{}, fmt.Errorf("reading %s: %w", s.db.Path(), err)
	}
	return v, nil
}

func initialise(tx *bbolt.Tx) error {
	for _, name := range [][]byte{metaBucket, revisionsBucket, joinedBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	authority, err := pki.NewAuthority()
	if err != nil {
		return err
	}
	meta := tx.Bucket(metaBucket)
	return errors.Join(meta.Put(formatKey, []byte(storeFormat)), meta.Put(authorityKey, authority))
}

// add stores a revision. The routers that it removes must join anew if they return.
func (s *store) add(r record, removed []string) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return s.db.Update(func(tx *bbolt.Tx) error {
		for _, name := range removed {
			if err := tx.Bucket(joinedBucket).Delete([]byte(name)); err != nil {
				return err
			}
		}
		return tx.Bucket(revisionsBucket).Put(binary.BigEndian.AppendUint32(nil, r.Number), data)
	})
}

func (s *store) join(router string) error {
	return s.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(joinedBucket).Put([]byte(router), []byte{}) })
}
