package main

import (
	"bufio"
	"context"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/controller"
)

func TestConsoleFlagsAreCheckedFirst(t *testing.T) {
	for args, want := range map[string]string{
		"console --listen :7480": "give a loopback address", "console --listen 0.0.0.0:7480": "give a loopback address", "console --listen 127.0.0.1": "and a port",
		"controller --console-cert cert.pem": "give both", "controller --console-address https://vns.example.net/": "give only a name",
	} {
		if out, complaint, status := vns(t, strings.Fields(args)...); out != "" || status != 2 || !strings.Contains(complaint, want) {
			t.Errorf("%s: got %q, %q and status %d", args, out, complaint, status)
		}
	}
}

// startConsole starts `vns console`, and returns what it prints. It runs until the test ends.
func startConsole(t *testing.T, args ...string) *bufio.Reader {
	printed, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	old, cmd, done := os.Stdout, consoleCommand(), make(chan error)
	os.Stdout = w
	cmd.SetArgs(args)
	go func() {
		err := cmd.ExecuteContext(t.Context())
		w.Close()
		done <- err
	}()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
		os.Stdout = old
		printed.Close()
	})
	return bufio.NewReader(printed)
}

func TestConsolePrintsAnAddressThatLogsIn(t *testing.T) {
	home, ready := t.TempDir(), make(chan error, 2)
	t.Setenv("VNS_HOME", home)
	t.Setenv("VNS_CONTROLLER", "")
	t.Setenv("VNS_TOKEN", "")
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		ready <- controller.Run(ctx, controller.Config{Dir: filepath.Join(home, controllerDir), Listen: "127.0.0.1:0", Ready: func() { ready <- nil }})
	}()
	if err := <-ready; err != nil {
		t.Fatal(err)
	}
	defer func() {
		stop()
		if err := <-ready; err != nil {
			t.Error(err)
		}
	}()
	admin, err := localAdmin(home)
	if err != nil {
		t.Fatal(err)
	}

	var direct struct{ URL, Address, Expires string }
	if err := json.NewDecoder(startConsole(t, "--json")).Decode(&direct); err != nil || direct.Address != "https://"+admin.Controllers[0]+"/" ||
		!strings.HasPrefix(direct.URL, direct.Address+"#login=") || direct.Expires == "" {
		t.Fatalf("got %+v, %v", direct, err)
	}
	line, _ := startConsole(t, "--listen", "localhost:0").ReadString('\n')
	parts := regexp.MustCompile(`^(http://.*:\d+)/#login=(\w+)\n$`).FindStringSubmatch(line)
	if parts == nil {
		t.Fatalf("got %q", line)
	}
	browser := api.NewControllerClient(http.DefaultClient, parts[1])
	if _, err := browser.WhoAmI(ctx, &api.WhoAmIRequest{}); err == nil || !strings.Contains(err.Error(), "needs a token") {
		t.Errorf("without a login: got %v", err)
	}
	for _, code := range []string{parts[2], strings.TrimPrefix(direct.URL, direct.Address+"#login=")} {
		if login, err := browser.Login(ctx, &api.LoginRequest{Code: code}); err != nil || login.User.Name != "admin" {
			t.Errorf("logging in: %v", err)
		}
	}
}
