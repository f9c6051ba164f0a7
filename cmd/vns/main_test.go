package main

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

const example = "../../examples/three-customers.yaml"

// vns runs a command line with no controller and no lab.
func vns(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Setenv("VNS_HOME", t.TempDir())
	t.Setenv("VNS_CONTROLLER", "")
	t.Setenv("VNS_TOKEN", "")
	capture := func(stream **os.File) func() string {
		f, err := os.Create(filepath.Join(t.TempDir(), "stream"))
		if err != nil {
			t.Fatal(err)
		}
		old := *stream
		*stream = f
		return func() string {
			*stream = old
			f.Close()
			text, _ := os.ReadFile(f.Name())
			return string(text)
		}
	}
	out, errs := capture(&os.Stdout), capture(&os.Stderr)
	status = run(args)
	return out(), errs(), status
}

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "network.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestStreamsAndStatuses(t *testing.T) {
	bad := write(t, "version: 1\nrouters: {a: {colour: red}}\n")
	network, _ := filepath.Abs(example)
	missed := write(t, "version: 1\nnetwork: "+network+"\nvpns: bank\nduration: 1s\ntraffic: {echo: {ping: [hq, branch]}}\nexpect: [{traffic: echo, reachable: false}]")
	for _, c := range []struct {
		args           string
		status         int
		stdout, stderr string
	}{
		{"check " + example, 0, "4 routers, 4 links, 3 VPNs", ""},
		{"check " + bad, 1, "", `network.yaml:2:15: unknown key "colour"`},
		{"graph --vpn bank " + example, 0, "<title>virtual link west–east", ""},
		{"graph --vpn shop " + example, 1, "", `has no vpn "shop"`},
		{"graph " + bad, 1, "", `unknown key "colour"`},
		{"import ../../internal/importer/testdata/north.gml --bandwidth 5M", 0, "[Bodø, Oslo], bandwidth: 5Mbit", "north.gml:12: warning: dropped a self loop"},
		{"import ../../internal/importer/testdata/north.gml --as vpn", 0, "vpns:\n  The-North:\n", "self loop"},
		{"import " + example, 1, "", `three-customers.yaml:`},
		{"import --as site " + example, 2, "", "write network or vpn"},
		{"import --bandwidth 10 " + example, 2, "", "--bandwidth"},
		{"import --bandwidth 10% " + example, 2, "", "is a percentage"},
		{"import --bandwidth 100kbit " + example, 2, "", "leaves nothing to reserve"},
		{"simulate --json --out " + t.TempDir() + " ../../examples/abilene/experiment.yaml", 0, `"mode": "simulation"`, "report.html"},
		{"simulate --out " + t.TempDir() + " " + missed, 1, "MISSED", "results.json"},
		{"simulate " + example, 1, "", "this is a network file"},
		{"experiment check ../../examples/abilene/experiment.yaml", 0, "link denver–kansas-city down", ""},
		{"experiment run " + example, 1, "", "this is a network file"},
		{"experiment run --live bank x.yaml", 1, "", "no controller is set"},
		{"experiment run --controller localhost x.yaml", 2, "", "name it with --live"},
		{"whatif " + example, 0, "cut off by 5 of 8 single failures", ""},
		{"whatif --json --vpn bank --fail west-core " + example, 0, `"left": 2000000`, ""},
		{"whatif --fail cor " + example, 1, "", `did you mean "core"?`},
		{"whatif --vpn shop " + example, 1, "", `--vpn: unknown vpn "shop"`},
		{"whatif --between west east " + example, 0, "5.8Mbit", ""},
		{"whatif --json --between west,east " + example, 0, `"bandwidth": 5800000`, ""},
		{"whatif --between west,east " + example, 0, "protected  1.9Mbit", ""},
		{"whatif --quick --between west,east " + example, 0, "protected  -", ""},
		{"whatif --quick " + example, 2, "", "goes with --between"},
		{"whatif --between west,east --fail core " + example, 2, "", "leave out --fail"},
		{"whatif --between west,east,core " + example, 2, "", "two routers"},
		{"whatif " + bad, 1, "", `unknown key "colour"`},
		{"help lab up", 0, "vns lab up FILE", ""},
		{"help bogus", 2, "", `unknown command "bogus"`},
		{"check missing.yaml", 1, "", "missing.yaml: no such file"},
		{"plan --offline --json " + example, 0, `"bandwidth": 3900000`, ""},
		{"plan " + example, 1, "", "--offline"},
		{"apply " + bad, 1, "", `unknown key "colour"`},
		{"lab up " + bad, 1, "", `unknown key "colour"`},
		{"status", 1, "", "no lab is running"},
		{"lab down", 0, "", "No lab was running"},
		{"completion bash", 0, "__start_vns", ""},
		{"check", 2, "", "Usage: vns check FILE"},
		{"frobnicate", 2, "", `unknown command "frobnicate"`},
		{"lab frobnicate", 2, "", `unknown command "frobnicate"`},
		{"status --colour", 2, "", "unknown flag: --colour"},
		{"lab link a b sideways", 2, "", "write down, silent or up"},
		{"rollback last", 2, "", `"last" is no revision`},
		{"show 0", 2, "", `"0" is no revision`},
		{"apply --confirm 0 " + example, 2, "", "--confirm is 0s; give from 1s to 24h"},
		{"token create west --expires 9999h", 2, "", "give from 1s to 720h"},
		{"user add noc", 2, "", `"role" not set`},
		{"login secret", 1, "", "this is not a token"},
		{"router vns1-join-secret", 2, "", `"vns1-join-..."`},
		{"router --metrics localhost:9100", 2, "", "write it like 192.0.2.1:7403"},
		{"router --metrics :0", 2, "", "a port from 1 to 65535"},
		{"logout", 0, "", ""},
		{"status --controller 127.0.0.1", 1, "", "this needs a token"},
		{"controller --etcd-ca ca.pem", 2, "", "--etcd names no endpoint"},
		{"restore " + example, 1, "", "backup"},
		{"lab reboot west", 1, "", "no lab is running"},
		{"version", 0, "v0.", ""},
		{"example", 0, "Three customers with the same addresses", ""},
		{"example classes", 0, "signaling: rsvp", ""},
		{"example nine", 2, "", "choose from bgp, classes, designed, europe, internet, ipv6, own-routing, remote-users, shared-ports, three-customers"},
		{"upgrade " + example, 1, "", "no lab is running"},
		{"appliance install /dev/null", 1, "", "does not run the appliance's image"},
		{"appliance reset --yes", 1, "", "does not run the appliance's image"},
		{"appliance setup --check " + example, 1, "", `the file needs "name"`},
		{"stats --interval 1h", 2, "", "from 100ms to 1m"},
	} {
		stdout, stderr, status := vns(t, strings.Fields(c.args)...)
		has := func(text, part string) bool { return strings.Contains(text, part) && (part != "" || text == "") }
		if status != c.status || !has(stdout, c.stdout) || !has(stderr, c.stderr) {
			t.Errorf("vns %s: status %d, stdout %q, stderr %q; want %d, %q, %q", c.args, status, stdout, stderr, c.status, c.stdout, c.stderr)
		}
	}
}

func TestPeerFlagsAreCheckedFirst(t *testing.T) {
	for flag, want := range map[string]string{"--public-key=": "wg pubkey", "--public-key=secret": "wg pubkey", "--endpoint=vpn.example.com:1": "without a port", "--endpoint=1.2.3": "is no host"} {
		if out, complaint, status := vns(t, "peer", "add", "acme", "alice", "--at", "west", flag); out != "" || status != 2 || !strings.Contains(complaint, want) || strings.Contains(complaint, "secret") {
			t.Errorf("%s: got %q, %q and status %d", flag, out, complaint, status)
		}
	}
}

func TestEveryCommandHasExamplesAndDocs(t *testing.T) {
	var manual []byte
	for _, page := range []string{"commands.md", "lab.md"} {
		text, err := os.ReadFile("../../docs/" + page)
		if err != nil {
			t.Fatal(err)
		}
		manual = append(manual, text...)
	}
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		if !strings.Contains(cmd.Example, cmd.CommandPath()) || !strings.Contains(string(manual), cmd.CommandPath()) {
			t.Errorf("%s lacks an example, or a place in the manual", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(rootCommand())
}

func TestTheManualsFilesAreValid(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	found := 0
	for _, page := range append(pages, "../../README.md") {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range regexp.MustCompile("(?s)```yaml\n(version: .*?)```").FindAllSubmatch(text, -1) {
			found++
			command, text := []string{"check"}, string(block[1])
			if strings.Contains(text, "\nnetwork: network.yaml\n") {
				network, _ := filepath.Abs(example)
				command, text = []string{"experiment", "check"}, strings.Replace(text, "network.yaml", network, 1)
			}
			if _, stderr, status := vns(t, append(command, write(t, text))...); status != 0 {
				t.Errorf("%s: %s", page, stderr)
			}
		}
	}
	if found < 2 {
		t.Errorf("found only %d files", found)
	}
}

func TestPlanTellsParallelLinksApart(t *testing.T) {
	out, _, _ := vns(t, "plan", "--offline", write(t, `version: 1
routers: {a: {}, b: {}, c: {}}
links: [{between: [a, b], bandwidth: 5Mbit, name: near}, {between: [b, a], bandwidth: 5Mbit, name: far, delay: 1ms}, {between: [b, c], bandwidth: 9Mbit}]
vpns: {acme: {links: [{between: [a, c], bandwidth: 4Mbit}, {between: [a, c], bandwidth: 4Mbit}]}}`))
	if !strings.Contains(out, "a > b > c over near\n") || !strings.Contains(out, "a > b > c over far\n") {
		t.Error(out)
	}
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range append(pages, "../../README.md") {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)#?([\w-]*)\)`).FindAllStringSubmatch(string(text), -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(page), link[1]))
			if errors.Is(err, os.ErrNotExist) || link[2] != "" && !regexp.MustCompile(`(?im)^#+ `+strings.ReplaceAll(link[2], "-", ",?.")+`$`).Match(target) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
}
