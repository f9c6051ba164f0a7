package controller

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// sampleStore has two revisions: globex alone, then format-1.yaml. West and east
// have joined. Its authority belongs to no network. Never write it again: it
// stands for the files that controllers already have.
func sampleStore() []byte {
	return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile("testdata/format-1.db.gz")))))))
}

func writeStore(t *testing.T, data []byte) (path string) {
	path = filepath.Join(t.TempDir(), "state.db")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func openAlone(t *testing.T, path string) (*controller, error) {
	c, err := open(Config{Dir: filepath.Dir(path)}, func(context.Context, string) (net.Conn, error) { return nil, errors.New("no route") })
	if err == nil {
		t.Cleanup(c.close)
	}
	return c, err
}

// This calls the handlers without TLS, which would check the sample's dates.
func TestFormat1OpensWhole(t *testing.T) {
	c, err := openAlone(t, writeStore(t, sampleStore()))
	if err != nil {
		t.Fatal(err)
	}
	ctx, file := t.Context(), must(os.ReadFile("testdata/format-1.yaml"))
	// Anything that was lost would show as a change.
	equal(t, "applying its file again", must(c.Apply(ctx, request(string(file)))), &api.ApplyResponse{Revision: 2})
	equal(t, "acme's ID", must(c.Plan(ctx, &api.PlanRequest{Source: file})).Vpns["acme"].Id, 2)

	var states []string
	for _, r := range must(c.Status(ctx, &api.StatusRequest{})).Routers {
		states = append(states, r.Name+" "+r.State)
	}
	equal(t, "routers", states, []string{"core not joined", "east offline", "west offline"})

	issuedThen := must(pki.LoadCredential("../pki/testdata/format-1.pem"))
	issuedNow := must(pki.ParseCredential(must(c.authority.Issue(issuedThen.Identity))))
	equal(t, "the authority is the same", issuedNow.Server().ClientCAs.Equal(issuedThen.Server().ClientCAs), true)
}

func expectUnusable(t *testing.T, path, want string) {
	t.Helper()
	before := must(os.ReadFile(path))
	if _, err := openAlone(t, path); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v; want the path, and %q", err, want)
	}
	equal(t, "the file is as it was", bytes.Equal(must(os.ReadFile(path)), before), true)
}

func TestNewerStoreIsRefused(t *testing.T) {
	path := writeStore(t, sampleStore())
	db := must(bbolt.Open(path, 0o600, nil))
	err := db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("2")) })
	if err = errors.Join(err, db.Close()); err != nil {
		t.Fatal(err)
	}
	expectUnusable(t, path, `it has format "2", and this release reads 1; upgrade vns`)
}

func TestDamagedStoreIsRefused(t *testing.T) {
	whole := sampleStore()
	expectUnusable(t, writeStore(t, make([]byte, len(whole))), "invalid database")
	expectUnusable(t, writeStore(t, bytes.ReplaceAll(whole, []byte(`"routers":[`), []byte(`"routers":?`))), "invalid character '?'")
}

func TestSecondControllerIsRefused(t *testing.T) {
	t.Parallel()
	path := writeStore(t, sampleStore())
	must(openAlone(t, path))
	expectUnusable(t, path, "is in use by another controller; stop that one, or set VNS_HOME")
}
