package store

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// A backup is backupMagic, a version byte, a gzip stream, and the SHA-256 of all
// that. The stream holds entries in the order of their keys: the lengths of key
// and value as big-endian uint32s, and then both.
const backupMagic = "VNS backup\n"

const (
	// maxBackup bounds the memory that a restore takes, since it is one Write.
	maxBackup = 4 << 30
	// entryCost is what an entry counts towards that besides its key and value.
	entryCost = 128
)

// Backup writes one snapshot of s, which needn't be the leader, to w.
func Backup(ctx context.Context, s Store, w io.Writer) error {
	sum := sha256.New()
	out := bufio.NewWriter(io.MultiWriter(w, sum))
	_, _ = out.Write(append([]byte(backupMagic), format)) // Flush reports any error
	z := gzip.NewWriter(out)
	var size int64
	err := s.List(ctx, "", func(key string, value []byte) error {
		if size += int64(entryCost + len(key) + len(value)); size > maxBackup {
			return fmt.Errorf("the store holds more than the %d MiB that `vns restore` accepts; copy its file, or use `etcdctl snapshot save`", maxBackup>>20)
		}
		head := binary.BigEndian.AppendUint32(nil, uint32(len(key)))
		head = binary.BigEndian.AppendUint32(head, uint32(len(value)))
		if _, err := z.Write(append(head, key...)); err != nil {
			return err
		}
		_, err := z.Write(value)
		return err
	})
	if err != nil {
		return err
	}
	if err := z.Close(); err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

// readBackup returns a backup's entries only if all of it is sound.
func readBackup(r io.Reader, limit int64) (map[string][]byte, error) {
	tooLarge := fmt.Errorf("the backup holds more than the %d MiB that can be restored", limit>>20)
	bad := func(cause any) error { return fmt.Errorf("the backup is damaged (%v); use another", cause) }

	in := bufio.NewReader(io.LimitReader(r, limit+1))
	head, err := in.Peek(len(backupMagic) + 1)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("reading the backup: %w", err)
	}
	if err != nil || !bytes.HasPrefix(head, []byte(backupMagic)) || head[len(backupMagic)] == 0 {
		return nil, errors.New("this is not a backup; make one with `vns backup`")
	}
	if version := head[len(backupMagic)]; version > format {
		return nil, fmt.Errorf("the backup has format %d, and this release reads %d; upgrade vns", version, format)
	}
	all, err := io.ReadAll(in)
	if err != nil {
		return nil, fmt.Errorf("reading the backup: %w", err)
	}
	if int64(len(all)) > limit {
		return nil, tooLarge
	}
	start, end := len(head), len(all)-sha256.Size
	if end < start || sha256.Sum256(all[:end]) != [sha256.Size]byte(all[end:]) {
		return nil, bad("it fails its checksum, or has been cut short")
	}
	z, err := gzip.NewReader(bytes.NewReader(all[start:end]))
	if err != nil {
		return nil, bad(err)
	}

	entries := make(map[string][]byte)
	for last := ""; ; {
		var size struct{ Key, Value uint32 }
		if err := binary.Read(z, binary.BigEndian, &size); errors.Is(err, io.EOF) {
			return entries, nil
		} else if err != nil {
			return nil, bad(err)
		}
		if size.Key > maxKey || size.Value > maxValue {
			return nil, bad("an entry is too long")
		}
		if limit -= int64(entryCost + size.Key + size.Value); limit < 0 {
			return nil, tooLarge
		}
		entry := make([]byte, size.Key+size.Value)
		if _, err := io.ReadFull(z, entry); err != nil {
			return nil, bad(err)
		}
		key := string(entry[:size.Key])
		if key <= last {
			return nil, bad("its keys are out of order")
		}
		entries[key], last = entry[size.Key:], key
	}
}
