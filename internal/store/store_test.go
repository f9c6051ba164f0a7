package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

type entries = map[string][]byte

// A backend makes an empty store, and returns a way to open it again and again.
type backend func(t *testing.T) (open func() Store)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func lead(t *testing.T, s Store) Store {
	t.Helper()
	_, err := s.Lead(t.Context(), "here")
	must(t, err)
	return s
}

func ended(term context.Context, t *testing.T) {
	t.Helper()
	select {
	case <-term.Done():
	case <-time.After(time.Minute):
		t.Fatal("the term goes on")
	}
}

// noise doesn't compress.
func noise(seed byte, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

func numbered(n int, value string) entries {
	e := make(entries)
	for i := range n {
		e[fmt.Sprintf("n/%04d", i)] = []byte(value)
	}
	return e
}

func list(t testing.TB, s Store, prefix string) entries {
	t.Helper()
	got, last := make(entries), ""
	must(t, s.List(t.Context(), prefix, func(key string, value []byte) error {
		if key <= last || value == nil {
			return fmt.Errorf("%q comes after %q, or is nil", key, last)
		}
		got[key], last = value, key
		return nil
	}))
	return got
}

func holds(t testing.TB, s Store, prefix string, want entries) {
	t.Helper()
	want = maps.Clone(want)
	maps.DeleteFunc(want, func(key string, value []byte) bool { return value == nil || !strings.HasPrefix(key, prefix) })
	if got := list(t, s, prefix); !maps.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("under %q, %d entries differ from the %d wanted", prefix, len(got), len(want))
	}
}

func testBehaviour(t *testing.T, b backend) {
	for name, test := range map[string]func(*testing.T, func() Store){
		"MatchesAMap":         testMatchesAMap,
		"LargeWrites":         testLargeWrites,
		"Refusals":            testRefusals,
		"Terms":               testTerms,
		"ListIsOneSnapshot":   testListIsOneSnapshot,
		"RestoreAndBackup":    testRestoreAndBackup,
		"RestoreOfKeptBackup": testRestoreOfKeptBackup,
	} {
		t.Run(name, func(t *testing.T) { test(t, b(t)) })
	}
}

func testMatchesAMap(t *testing.T, open func() Store) {
	r := rand.New(rand.NewPCG(1, 2))
	key := func(length int) (key string) {
		for range length {
			key += []string{"a", "b", "/", "\x00", "\xff"}[r.IntN(5)]
		}
		return key
	}
	s, model := lead(t, open()), make(entries)
	for range 80 {
		changes := make(entries)
		for range []int{0, 1, 3, 10, 200}[r.IntN(5)] {
			var value []byte
			if r.IntN(100) == 0 {
				value = noise(byte(r.Int()), []int{maxInline, chunkSize}[r.IntN(2)]-50+r.IntN(60))
			} else if r.IntN(2) == 0 {
				value = noise(byte(r.Int()), r.IntN(4)*r.IntN(200))
			}
			changes[key(1+r.IntN(4))] = value
		}
		must(t, s.Write(t.Context(), changes))
		maps.Copy(model, changes)
		if r.IntN(4) == 0 {
			s.Close()
			s = lead(t, open())
		}
		holds(t, s, key(r.IntN(3)), model)
		for range 5 {
			k := key(r.IntN(4))
			got, err := s.Get(t.Context(), k)
			if err != nil || !bytes.Equal(got, model[k]) || (got == nil) != (model[k] == nil) {
				t.Fatalf("Get(%q) = %.20q, %v; want %.20q", k, got, err, model[k])
			}
		}
	}
	holds(t, s, "", model)
}

func testLargeWrites(t *testing.T, open func() Store) {
	s, changes := lead(t, open()), numbered(3000, "small")
	changes["noise"] = noise(1, 5<<20)
	changes["text"] = bytes.Repeat([]byte("routers: {west: {}}\n"), 1<<20)
	changes[strings.Repeat("k", maxKey)] = []byte{}
	must(t, s.Write(t.Context(), changes))
	s.Close()
	holds(t, open(), "", changes)
}

func testRefusals(t *testing.T, open func() Store) {
	s, ctx, change := open(), t.Context(), entries{"a": {1}}
	wantError(t, s.Write(ctx, change), "not the leader")
	lead(t, s)
	wantError(t, s.Write(ctx, entries{"a": {1}, "": {1}}), "must have 1 to 1024")
	wantError(t, s.Write(ctx, entries{strings.Repeat("k", maxKey+1): {1}}), "must have 1 to 1024")
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	wantError(t, s.Write(cancelled, change), "canceled")
	holds(t, s, "", nil)

	must(t, s.Write(ctx, change))
	wantError(t, s.List(ctx, "", func(string, []byte) error { return errors.New("enough") }), "enough")
	s.Close()
	_, err := s.Get(ctx, "a")
	wantError(t, err, "closed")
	wantError(t, s.Write(ctx, change), "closed")
	_, err = s.Lead(ctx, "")
	wantError(t, err, "closed")
}

func testTerms(t *testing.T, open func() Store) {
	s := open()
	controllers := func(want ...string) {
		t.Helper()
		if got, err := s.Controllers(t.Context()); err != nil || !slices.Equal(got, want) {
			t.Fatalf("controllers are %q, %v; want %q", got, err, want)
		}
	}
	for _, address := range []string{"west:1", ""} {
		wantError(t, s.Check(t.Context()), "not the leader")
		controllers()
		ctx, resign := context.WithCancel(t.Context())
		term, err := s.Lead(ctx, address)
		must(t, err)
		must(t, s.Check(ctx))
		controllers(address)
		_, err = s.Lead(ctx, address)
		wantError(t, err, "already leads")
		resign()
		ended(term, t)
		wantError(t, s.Write(t.Context(), entries{"a": {1}}), "not the leader")
	}
	term, err := s.Lead(t.Context(), "")
	must(t, err)
	s.Close()
	ended(term, t)
	s = open()
	controllers()
}

func testListIsOneSnapshot(t *testing.T, open func() Store) {
	const keys = recordsPerPage + 50
	s, done := lead(t, open()), make(chan error, 1)
	must(t, s.Write(t.Context(), numbered(keys, "first")))
	go func() {
		var err error
		for i := range 10 {
			err = errors.Join(err, s.Write(t.Context(), numbered(keys, fmt.Sprint(i))))
		}
		done <- err
	}()
	for len(done) == 0 {
		got := list(t, s, "")
		if !maps.EqualFunc(got, numbered(keys, string(got["n/0000"])), bytes.Equal) {
			t.Fatal("a List saw part of a Write")
		}
	}
	must(t, <-done)
}
