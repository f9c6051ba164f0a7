package store

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"go.etcd.io/bbolt"
)

// bbolt has no checksums on data. So an entry is a checksum and then the value,
// and the sum of all checksums shows whether an entry is missing or stale.
var (
	dataBucket = []byte("data") // key → entry; its sequence number is the sum
	metaBucket = []byte("meta") // formatKey → entry with the decimal version
	formatKey  = []byte("format")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Update(uint32(len(key)), castagnoli, key), castagnoli, value)
}

func seal(key, value []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, checksum(key, value)), value...)
}

func (s *fileStore) unseal(key, entry []byte) ([]byte, error) {
	if len(entry) < crc32.Size || binary.BigEndian.Uint32(entry) != checksum(key, entry[crc32.Size:]) {
		return nil, damaged(s.path, fmt.Sprintf("%.40q fails its checksum", key))
	}
	return entry[crc32.Size:], nil
}

func putEntries(tx *bbolt.Tx, changes map[string][]byte) error {
	data := tx.Bucket(dataBucket)
	sum := data.Sequence()
	// In order, since bbolt splits pages only at the commit, and inserting into
	// the middle of a long one is quadratic.
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		key, value := []byte(name), changes[name]
		if old := data.Get(key); old != nil {
			sum -= uint64(binary.BigEndian.Uint32(old))
		}
		var err error
		if value == nil {
			err = data.Delete(key)
		} else {
			entry := seal(key, value)
			sum += uint64(binary.BigEndian.Uint32(entry))
			err = data.Put(key, entry)
		}
		if err != nil {
			return err
		}
	}
	return data.SetSequence(sum)
}

func (s *fileStore) checkEntries(tx *bbolt.Tx) error {
	meta, data := tx.Bucket(metaBucket), tx.Bucket(dataBucket)
	if meta == nil {
		return damaged(s.path, "it has no format version")
	}
	version, err := s.unseal(formatKey, meta.Get(formatKey))
	if err != nil {
		return err
	}
	if err := checkFormat(s.path, version); err != nil {
		return err
	}
	if data == nil {
		return damaged(s.path, "its data is missing")
	}
	var sum uint64
	err = data.ForEach(func(key, entry []byte) error {
		if _, err := s.unseal(key, entry); err != nil {
			return err
		}
		sum += uint64(binary.BigEndian.Uint32(entry))
		return nil
	})
	if err == nil && sum != data.Sequence() {
		return damaged(s.path, "entries are missing or stale")
	}
	return err
}
