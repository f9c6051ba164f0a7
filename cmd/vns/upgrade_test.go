package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

func TestUpgradesKeepTheControllerAhead(t *testing.T) {
	const leads = "the controller runs v1.9.0, and no router should run a later release than it does"
	for _, c := range []struct{ routers, args, want string }{
		{"v1.9.0 v1.9.0 v1.10.0", "v1.10.0", "[a b] []"},
		{"v1.9.0 v1.9.0 v1.8.1", "v1.8.0", "[c b a] []"},
		{"v1.9.0 v1.9.0", "v1.8.0 b b", "[b] []"},
		{"v1.9.0 v1.9.0", "v1.10.0 b a", "[b a] [" + leads + "]"},
		{"v1.10.0", "v1.10.0", "[] [" + leads + "]"},
		{"v1.9.0 new", "v1.9.0", "[] [router b has not joined, and is left out]"},
		{"new new", "v1.10.0", "no router has joined"},
		{"", "v1.10.0", "no router has joined"},
		{"v1.9.0", "v1.10.0 z", `the network has no router "z"`},
	} {
		all := &api.VersionsResponse{Controller: "v1.9.0"}
		for i, version := range strings.Fields(c.routers) {
			m := &api.Machine{Name: "abc"[i : i+1], Version: version, Slot: "a"}
			if version == "new" {
				m = &api.Machine{Name: m.Name, Problem: api.NotJoined}
			}
			all.Routers = append(all.Routers, m)
		}
		args := strings.Fields(c.args)
		names, warnings, err := toUpgrade(all, args[0], args[1:])
		got := fmt.Sprint(names, warnings)
		if err != nil {
			got, _, _ = strings.Cut(err.Error(), ";")
		}
		if got != c.want {
			t.Errorf("%s, to %s: got %s, want %s", c.routers, c.args, got, c.want)
		}
	}
}
