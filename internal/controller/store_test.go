package controller

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/store"
)

// sampleStore has globex alone, then format-1.yaml, then two more revisions that
// end in it again. West and east have joined. Its secrets belong to no network.
// Never write it again: it stands for the files that controllers already have.
func sampleStore() []byte {
	return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile("testdata/format-1.db.gz")))))))
}

func TestFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, StoreFile), sampleStore(), 0o600); err != nil {
		t.Fatal(err)
	}
	n := newNetwork(t, Config{Dir: dir})
	ctx, file := t.Context(), string(must(os.ReadFile("testdata/format-1.yaml")))
	// Anything that was lost would show as a change.
	equal(t, "applying its file again", n.mustApply(file, 4), nil)
	equal(t, "acme's ID", n.plan(file).Vpns["acme"].Id, 2)
	equal(t, "status", strings.Split(n.status(), ", ")[1:4], []string{"core=not joined", "east=offline", "west=offline"})
	equal(t, "first file", string(must(n.admin.Show(ctx, &api.ShowRequest{Revision: 1})).Source), provider+globex)
	equal(t, "last revision's origin", must(n.admin.History(ctx, &api.HistoryRequest{})).Revisions[3].Rollback, 2)
	equal(t, "audit entries", len(must(n.admin.Audit(ctx, &api.AuditRequest{})).Entries), 10)
	equal(t, "events", n.events(n.admin, &api.EventsRequest{}), []string{"link core–west down west [acme globex]", "drill west–east down admin [acme]"})
	n.join("west")
	equal(t, "drills", len(n.routers["west"].held().Drills.Links), 1)
	equal(t, "the tenant's VPN", must(n.client(string(must(os.ReadFile("testdata/format-1.token")))).WhoAmI(ctx, &api.WhoAmIRequest{})).Vpn, "acme")
}

func TestRestoreTakesRoutersBackToTheBackup(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, Config{})
	n.mustApply(provider+acme, 1)
	n.join("west", "core")
	viewer := n.addUser("v", "viewer", "")
	var backup bytes.Buffer
	n.must(n.admin.Backup(t.Context(), &backup))
	n.join("east")
	n.mustApply(provider+globex, 2)

	n.stop()
	n.config.Dir = t.TempDir()
	n.must(store.RestoreFile(t.Context(), filepath.Join(n.config.Dir, StoreFile), &backup, false))
	n.start()
	for name := range n.routers {
		n.catchUp(name)
	}
	n.expectHeld("1 acme", "1 acme", "1 acme")
	n.admin = n.client(viewer)
	equal(t, "status", n.status(), "converged healthy")
}

func TestLostStoreIsNotTakenForANewNetwork(t *testing.T) {
	n := running(t, provider+acme)
	n.stop()
	n.must(os.Remove(filepath.Join(n.config.Dir, StoreFile)))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	err := Run(ctx, Config{Dir: n.config.Dir, Listen: "127.0.0.1:0", Ready: stop})
	if err == nil || !strings.Contains(err.Error(), "restore a backup with `vns restore`") {
		t.Errorf("got %v", err)
	}
}

// These keys stand for those that controllers already have.
func TestFormat1KeepsDeployments(t *testing.T) {
	n := running(t, provider+selfServed)
	n.stop()
	s := must(store.OpenFile(filepath.Join(n.config.Dir, StoreFile)))
	n.must(s.Write(must(s.Lead(t.Context(), "")), map[string][]byte{
		"deployed/acme":      []byte(`[{"name":"frr","routes":true,"bundle":"01","command":["a","b"],"cpu":1250,"memory":33554432,"processes":20}]`),
		"deployed-bundle/01": []byte("01"), "bundle/23": []byte("23"),
	}))
	s.Close()
	n.start()
	n.catchUp("west")
	n.catchUp("east")
	n.expectDelegates("frr[a b] 12.5% 32MiB")
	conn := n.routers["west"].conn()
	for _, hash := range []string{"01", "23"} {
		equal(t, "bundle", string(must(api.NewBundlesClient(conn.Client, conn.URL).Bundle(t.Context(), &api.BundleRequest{Hash: hash})).Archive), hash)
	}
}
