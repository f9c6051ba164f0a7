package store

import (
	"context"
	"fmt"
	"maps"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const recordsPerPage = 256

// A snapshot is the store at one of etcd's revisions.
type snapshot struct {
	*etcdStore
	revision  int64
	committed bool
}

func (s *etcdStore) snapshot(ctx context.Context) (snapshot, error) {
	r, err := s.read(ctx, clientv3.OpGet(etcdFormat), clientv3.OpGet(etcdCommitted))
	if err != nil {
		return snapshot{}, err
	}
	if stored := r.Responses[0].GetResponseRange().Kvs; len(stored) > 0 {
		err = checkFormat(s.name, stored[0].Value)
	}
	return snapshot{s, r.Header.Revision, r.Responses[1].GetResponseRange().Count > 0}, err
}

func (s *etcdStore) Get(ctx context.Context, key string) (value []byte, err error) {
	v, err := s.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	only := func(key string) string { return key + "\x00" }
	err = v.records(ctx, key, only, func(key string, record []byte) (err error) {
		value, err = v.value(ctx, key, record)
		return err
	})
	return value, err
}

func (s *etcdStore) List(ctx context.Context, prefix string, f func(string, []byte) error) error {
	v, err := s.snapshot(ctx)
	if err != nil {
		return err
	}
	return v.records(ctx, prefix, clientv3.GetPrefixRangeEnd, func(key string, record []byte) error {
		value, err := v.value(ctx, key, record)
		if err != nil {
			return err
		}
		return f(key, value)
	})
}

func (s *etcdStore) eachKey(ctx context.Context, f func(string) error) error {
	v, err := s.snapshot(ctx)
	if err != nil {
		return err
	}
	return v.records(ctx, "", clientv3.GetPrefixRangeEnd, func(key string, _ []byte) error { return f(key) })
}

// records is scan over the data, with a committed Write laid on top.
func (v snapshot) records(ctx context.Context, from string, end func(string) string, f func(string, []byte) error) error {
	if !v.committed {
		return v.scan(ctx, etcdData, from, end, f)
	}
	merged := make(map[string][]byte)
	for _, area := range []string{etcdData, etcdStaged} {
		err := v.scan(ctx, area, from, end, func(key string, record []byte) error {
			if merged[key] = record; area == etcdStaged && len(record) == 0 {
				delete(merged, key)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	for _, key := range slices.Sorted(maps.Keys(merged)) {
		if err := f(key, merged[key]); err != nil {
			return err
		}
	}
	return nil
}

// scan calls f for an area's keys, starting at from. end gives the end of an etcd
// range from its start.
func (v snapshot) scan(ctx context.Context, area, from string, end func(string) string, f func(string, []byte) error) error {
	from = area + from
	options := []clientv3.OpOption{clientv3.WithRange(end(from)), clientv3.WithRev(v.revision), clientv3.WithLimit(recordsPerPage)}
	for {
		r, err := v.read(ctx, clientv3.OpGet(from, options...))
		if err != nil {
			return err
		}
		page := r.Responses[0].GetResponseRange()
		for _, kv := range page.Kvs {
			if err := f(string(kv.Key[len(area):]), kv.Value); err != nil {
				return err
			}
			from = string(kv.Key) + "\x00"
		}
		if !page.More {
			return nil
		}
	}
}

func (v snapshot) value(ctx context.Context, key string, record []byte) ([]byte, error) {
	write, chunks := header(record)
	packed := record[min(recordHeader, len(record)):]
	for i := range chunks {
		r, err := v.read(ctx, clientv3.OpGet(chunkKey(key, write, i), clientv3.WithRev(v.revision)))
		if err != nil {
			return nil, err
		}
		chunk := r.Responses[0].GetResponseRange().Kvs
		if len(chunk) == 0 {
			return nil, damaged(v.name, fmt.Sprintf("a part of %q is missing", key))
		}
		packed = append(packed, chunk[0].Value...)
	}
	value, err := unpack(packed)
	if err != nil {
		return nil, damaged(v.name, fmt.Sprintf("%q: %v", key, err))
	}
	return value, nil
}
