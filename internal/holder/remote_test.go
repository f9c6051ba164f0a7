package holder

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/vns-router/vns/signal"
)

func TestLateAdviceLetsNoRemovedUserBackIn(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata")); err != nil {
		t.Fatal(err)
	}
	h, err := Open(filepath.Join(dir, "remote-users-format-1.json"), "west", func(Held) {})
	if err != nil {
		t.Fatal(err)
	}
	asked := h.Held()
	if e := asked.RemoteUsers.All[0]; e.VPN != "acme" || e.Node != "west" || e.Port != 51820 || len(e.Users[0].PublicKey) != 32 || len(e.Users[0].Addresses) != 1 {
		t.Fatalf("read %+v", e)
	}
	h.Heed(asked, signal.Advice{Busy: true, RemoteUsers: &signal.RemoteUsers{Version: 8}})
	h.Heed(asked, signal.Advice{RemoteUsers: asked.RemoteUsers})
	if all := h.Held().RemoteUsers.All; all != nil {
		t.Errorf("it holds %v", all)
	}
}
