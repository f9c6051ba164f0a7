//go:build kernel

package store

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/vns-router/vns/internal/store/storetest"
)

func openEtcd(t *testing.T, c *storetest.Cluster) *etcdStore {
	t.Helper()
	s, err := OpenEtcd(t.Context(), Etcd{Endpoints: c.Endpoints})
	must(t, err)
	t.Cleanup(s.Close)
	return s.(*etcdStore)
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !ok(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func count(t *testing.T, s *etcdStore, prefix string) int64 {
	r, err := s.client.Get(t.Context(), prefix, clientv3.WithPrefix(), clientv3.WithCountOnly())
	must(t, err)
	return r.Count
}

func TestEtcd(t *testing.T) {
	t.Parallel()
	c := storetest.Etcd(t)
	raw := openEtcd(t, c).client
	wipe := func(t *testing.T) {
		_, err := raw.Delete(t.Context(), "/vns/", clientv3.WithPrefix())
		must(t, err)
	}
	testBehaviour(t, func(t *testing.T) func() Store {
		wipe(t)
		return func() Store { return openEtcd(t, c) }
	})
	for name, test := range map[string]func(*testing.T, *storetest.Cluster){
		"InterruptedWrites": testInterruptedWrites,
		"LostAnswers":       testLostAnswers,
		"Succession":        testSuccession,
		"Fencing":           testFencing,
		"Damage":            testDamage,
		"Format":            testFormat,
		"Compaction":        testCompaction,
		"TLS":               testTLS,
	} {
		wipe(t)
		t.Run(name, func(t *testing.T) { test(t, c) })
	}
}

// A hookedKV hands each transaction that writes to a hook, which may send it.
type hookedKV struct {
	clientv3.KV
	hook func(send func() error) error
}

type hookedTxn struct {
	clientv3.Txn
	hook func(send func() error) error
}

func (kv hookedKV) Txn(ctx context.Context) clientv3.Txn { return hookedTxn{kv.KV.Txn(ctx), kv.hook} }

// Reads have no If, and so leave the wrapper at their Then.
func (txn hookedTxn) If(cs ...clientv3.Cmp) clientv3.Txn {
	txn.Txn.If(cs...)
	return hookedWrite(txn)
}

type hookedWrite hookedTxn

func (w hookedWrite) Then(ops ...clientv3.Op) clientv3.Txn { w.Txn.Then(ops...); return w }
func (w hookedWrite) Else(ops ...clientv3.Op) clientv3.Txn { w.Txn.Else(ops...); return w }

func (w hookedWrite) Commit() (r *clientv3.TxnResponse, err error) {
	err = w.hook(func() (err error) { r, err = w.Txn.Commit(); return err })
	return r, err
}

// hooked returns a leader, and the place for its hook.
func hooked(t *testing.T, c *storetest.Cluster) (*etcdStore, *func(send func() error) error) {
	s := openEtcd(t, c)
	hook := func(send func() error) error { return send() }
	s.client.KV = hookedKV{s.client.KV, func(send func() error) error { return hook(send) }}
	lead(t, s)
	return s, &hook
}

func testInterruptedWrites(t *testing.T, c *storetest.Cluster) {
	reader, want := openEtcd(t, c), make(entries)
	for stop, finished := 1, false; !finished; stop++ {
		for successor := range 2 {
			changes := numbered(130, string(rune(2*stop+successor)))
			changes["large"] = noise(byte(2*stop+successor), 2*chunkSize+1)
			changes["n/0000"], changes[[]string{"n/0001", "n/0002"}[successor]] = nil, nil
			s, hook := hooked(t, c)
			ctx, cancel := context.WithCancel(t.Context())
			steps := 0
			*hook = func(send func() error) error {
				if steps++; steps == stop {
					cancel()
				}
				return send()
			}
			if err := s.Write(ctx, changes); err == nil {
				maps.Copy(want, changes)
			} else if !errors.Is(err, context.Canceled) {
				t.Fatal(err)
			}
			cancel()
			finished = steps < stop
			holds(t, reader, "", want)

			if successor == 1 {
				s.Close()
				s, _ = hooked(t, c)
			}
			must(t, s.Write(t.Context(), nil))
			holds(t, reader, "", want)
			left := count(t, s, etcdStaged) + count(t, s, etcdCommitted) + count(t, s, etcdChunks)
			if chunks := int64((len(want["large"]) + chunkSize - 1) / chunkSize); left != chunks {
				t.Fatalf("stopping after %d steps left %d keys, for %d chunks", stop, left, chunks)
			}
			s.Close()
		}
	}
}

func testLostAnswers(t *testing.T, c *storetest.Cluster) {
	s, hook := hooked(t, c)
	calls := 0
	*hook = func(send func() error) error {
		switch calls++; calls % 3 {
		case 1:
			return rpctypes.ErrTimeout
		case 2:
			return errors.Join(send(), rpctypes.ErrTimeout)
		}
		return send()
	}
	want := numbered(70, "once")
	must(t, s.Write(t.Context(), want))
	holds(t, s, "", want)

	*hook = func(send func() error) error { return errors.Join(send(), rpctypes.ErrNoSpace) }
	must(t, s.Write(t.Context(), entries{"over": {1}}))

	// A successor writes before the answer can be looked up.
	term, next := s.latest(), openEtcd(t, c)
	*hook = func(send func() error) error {
		*hook = func(send func() error) error { return send() }
		must(t, send())
		_, err := next.client.Delete(t.Context(), term.key)
		must(t, err)
		lead(t, next)
		return rpctypes.ErrTimeout
	}
	if err := s.Write(t.Context(), entries{"last": {1}}); !errors.Is(err, ErrUncertain) || term.ctx.Err() == nil {
		t.Fatalf("got %v, and the term's end is %v", err, term.ctx.Err())
	}
	holds(t, next, "last", entries{"last": {1}})
}

func testDamage(t *testing.T, c *storetest.Cluster) {
	s := openEtcd(t, c)
	must(t, lead(t, s).Write(t.Context(), entries{"a": {1}, "b": noise(1, chunkSize)}))
	_, err := s.client.Delete(t.Context(), etcdChunks, clientv3.WithPrefix())
	must(t, err)
	_, err = s.Get(t.Context(), "b")
	wantError(t, err, "is damaged", "`vns restore`")
	// This would fail too, if it read values beyond its prefix.
	holds(t, s, "a", entries{"a": {1}})
	s.Close()
	s = openEtcd(t, c)
	must(t, Restore(t.Context(), s, bytes.NewReader(sample(t, "format1.backup")), true))
	holds(t, s, "", kept)
}

func testFormat(t *testing.T, c *storetest.Cluster) {
	s := openEtcd(t, c)
	put := func(key, value string) {
		_, err := s.client.Put(t.Context(), key, value)
		must(t, err)
	}
	// Format 1, spelt out so that a change to it fails here.
	const write, packed = "\x00\x00\x00\x00\x00\x00\x00\x2a", "\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\x2b\x03\x00\x84\x3b\x64\x6b\x01\x00\x00\x00"
	put("/vns/format", "1")
	put("/vns/data/inline", write+"\x00\x00\x00\x00"+packed)
	put("/vns/data/a", write+"\x00\x00\x00\x01")
	put("/vns/chunks/ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb/000000000000002a/00000000", packed)
	holds(t, s, "", entries{"inline": []byte("v"), "a": []byte("v")})

	put("/vns/format", "2")
	_, err := OpenEtcd(t.Context(), Etcd{Endpoints: c.Endpoints})
	wantError(t, err, "upgrade vns")
	_, err = s.Lead(t.Context(), "")
	wantError(t, err, "upgrade vns")
}

func testCompaction(t *testing.T, c *storetest.Cluster) {
	s := openEtcd(t, c)
	old, err := s.snapshot(t.Context())
	must(t, err)
	must(t, lead(t, s).Write(t.Context(), kept))
	go s.latest().compact(50 * time.Millisecond)
	eventually(t, "history to go", func() bool {
		_, err := s.client.Get(t.Context(), etcdFormat, clientv3.WithRev(old.revision))
		return errors.Is(err, rpctypes.ErrCompacted)
	})
	holds(t, s, "", kept)
}

func TestEtcdQuotaIsExplained(t *testing.T) {
	s := lead(t, openEtcd(t, storetest.Etcd(t, "--quota-backend-bytes=2000000")))
	var err error
	want := make(entries)
	for i := byte(0); err == nil; i++ {
		changes := entries{"a": noise(i, 300<<10)}
		if err = s.Write(t.Context(), changes); err == nil {
			want = changes
		}
	}
	wantError(t, err, "space quota", "etcdctl alarm disarm")
	if !errors.Is(err, ErrUncertain) {
		holds(t, s, "", want)
	}
}
