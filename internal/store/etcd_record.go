package store

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// A record is the number of the Write that made it (8 bytes), the number of its
// chunks (4 bytes) and, if it has none, the value. Values are in gzip's format,
// which has a checksum. A staged record that is empty is a deletion.
const (
	recordHeader = 12
	maxInline    = 16 << 10
	chunkSize    = 512 << 10
)

// A compressor takes a megabyte, and a Write may hold thousands of values.
var compressors = sync.Pool{New: func() any {
	z, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // fails only for a bad level
	return z
}}

// encode returns a value's record, and the operations that store its chunks.
func encode(key string, value []byte, write uint64) (record []byte, chunks []clientv3.Op) {
	if value == nil {
		return nil, nil
	}
	var packed bytes.Buffer
	z := compressors.Get().(*gzip.Writer)
	defer compressors.Put(z)
	z.Reset(&packed)
	_, _ = z.Write(value) // a Buffer can't fail
	_ = z.Close()
	if packed.Len() > maxInline {
		for chunk := range slices.Chunk(packed.Bytes(), chunkSize) {
			chunks = append(chunks, clientv3.OpPut(chunkKey(key, write, uint32(len(chunks))), string(chunk)))
		}
		packed.Reset()
	}
	record = binary.BigEndian.AppendUint64(nil, write)
	record = binary.BigEndian.AppendUint32(record, uint32(len(chunks)))
	return append(record, packed.Bytes()...), chunks
}

func unpack(packed []byte) ([]byte, error) {
	z, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	value, err := io.ReadAll(io.LimitReader(z, maxValue+1))
	if len(value) > maxValue {
		return nil, errors.New("it is too long")
	}
	return value, err
}

// header returns zeros for a deletion.
func header(record []byte) (write uint64, chunks uint32) {
	if len(record) < recordHeader {
		return 0, 0
	}
	return binary.BigEndian.Uint64(record), binary.BigEndian.Uint32(record[8:])
}

// A key's chunks sort by Write, so one range holds all that a Write makes stale.
func chunkPrefix(key string) string {
	return fmt.Sprintf("%s%x/", etcdChunks, sha256.Sum256([]byte(key)))
}

func chunkKey(key string, write uint64, number uint32) string {
	return fmt.Sprintf("%s%016x/%08x", chunkPrefix(key), write, number)
}

// install returns the two operations that make record the key's own.
func install(key string, record []byte) []clientv3.Op {
	if len(record) == 0 {
		return []clientv3.Op{clientv3.OpDelete(etcdData + key), clientv3.OpDelete(chunkPrefix(key), clientv3.WithPrefix())}
	}
	write, _ := header(record)
	return []clientv3.Op{
		clientv3.OpPut(etcdData+key, string(record)),
		clientv3.OpDelete(chunkPrefix(key), clientv3.WithRange(chunkKey(key, write, 0))),
	}
}

// discard returns the operation that removes an uncommitted record's chunks.
func discard(key string, record []byte) []clientv3.Op {
	write, chunks := header(record)
	if chunks == 0 {
		return nil
	}
	return []clientv3.Op{clientv3.OpDelete(chunkKey(key, write, 0), clientv3.WithRange(chunkKey(key, write, chunks)))}
}
