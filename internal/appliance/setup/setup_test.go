package setup

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/pki"
)

const publicKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8g noc"

var (
	machine = []Port{{Name: "lo"}, {"enp1s0", "52:54:00:ab:00:01"}}
	token   = pki.Token{Kind: pki.JoinToken, Controllers: []string{"192.0.2.1:7400"}}.Text()
	file    = `version: 1
name: east
role: router
addresses: {enp1s0: 198.51.100.1/31, 52-54-00-AB-00-01: [203.0.113.2/24]}
gateway: 198.51.100.0
routes: {10.0.0.0/8: 203.0.113.1}
join: ` + token + `
ssh_keys: ` + publicKey + `
`
)

func parsed(text string) string {
	s, err := Parse("f", []byte(text), machine)
	if err != nil {
		return err.Error()
	}
	data, _ := json.Marshal(s)
	return string(data)
}

func TestAFileHoweverItIsSaved(t *testing.T) {
	want := `{"name":"east","router":true,"addresses":[{"port":"enp1s0","prefix":"198.51.100.1/31"},{"port":"52-54-00-AB-00-01","prefix":"203.0.113.2/24"}],` +
		`"routes":[{"prefix":"0.0.0.0/0","gateway":"198.51.100.0"},{"prefix":"10.0.0.0/8","gateway":"203.0.113.1"}],"join":"` + token + `","ssh_keys":["` + publicKey + `"]}`
	for _, text := range []string{
		file, "#cloud-config\n" + file, "\ufeff" + strings.ReplaceAll(file, "\n", "\r\n"), "\xff\xfe" + strings.Join(strings.Split(file, ""), "\x00") + "\x00",
		strings.NewReplacer("role: router", "Role: [ROUTER]", token, strings.ToUpper(token)).Replace(file),
	} {
		if got := parsed(text); got != want {
			t.Errorf("got %s\nfrom %q", got, text)
		}
	}
	for role, want := range map[string]string{"both": `"router":true,"controller":true`, "[controller, router]": `"router":true,"controller":true`, "controller": `"controller":true`} {
		if got := parsed("name: a\nrole: " + role); got != `{"name":"a",`+want+"}" {
			t.Errorf("%s: %s", role, got)
		}
	}
}

func TestMistakesAreToldTogetherWithoutSecrets(t *testing.T) {
	got := parsed(`version: 2
role: router
addresses: {eth9: 198.51.100.1, enp1s0: [224.0.0.1/4, "fe80::0:0:1/64", 10.0.0.2/24, 10.0.0.2/8]}
gateway: 10.9.0.1
routes: {10.1.1.1/8: 10.0.0.1, 10.2.0.0/16: there}
join: ` + token[:40] + `
ssh_keys: ["-----BEGIN OPENSSH PRIVATE KEY-----"]
password_hash: hunter22
dns: 10.0.0.1
`)
	want := "" +
		"f:1:1: the file needs \"name\"; add, for example, \"name: west\"\n" +
		"f:1:10: version \"2\" is unknown; this release reads version 1\n" +
		"f:3:13: this machine has no port \"eth9\"; give the MAC or the name of one of lo, enp1s0\n" +
		"f:3:19: \"198.51.100.1\" is not an address with a prefix length; write it like 198.51.100.1/31\n" +
		"f:3:42: \"224.0.0.1/4\" can't be a machine's address; choose another\n" +
		"f:3:55: \"fe80::0:0:1/64\" can't be a machine's address; choose another\n" +
		"f:3:86: 10.0.0.2 comes twice; remove one\n" +
		"f:4:10: the gateway \"10.9.0.1\" is no neighbour in the subnet of any of \"addresses\"; mend one of them\n" +
		"f:5:10: \"10.1.1.1/8\" has host bits set; write 10.0.0.0/8\n" +
		"f:5:45: the gateway \"there\" is not an address; write it like 198.51.100.0\n" +
		"f:6:7: join: the token is cut short or mistyped; copy it again\n" +
		"f:7:12: this is not one public key; give the line in a file such as ~/.ssh/id_ed25519.pub\n" +
		"f:8:16: this is no whole hash of a password; give what `openssl passwd -6` prints\n" +
		"f:9:1: unknown key \"dns\"; choose from addresses, gateway, join, name, password_hash, role, routes, ssh_keys, upgrade_keys and version"
	if diff := cmp.Diff(want, got); diff != "" || strings.Contains(got, "hunter22") || strings.Contains(got, token[12:40]) {
		t.Error(diff)
	}
	if got := parsed("name: a\nrole: both\njoin: " + token); !strings.Contains(got, "a controller makes its own network") {
		t.Error(got)
	}
	if got := parsed(""); got != `f:1:1: the file is empty; it needs at least "name" and "role"` {
		t.Error(got)
	}
}

func TestWhatCanWorkOnNoMachineIsRefused(t *testing.T) {
	const both = "role: both\n"
	hash := func(head string, n int) string { return both + "password_hash: " + head + strings.Repeat("x", n) }
	for text, want := range map[string]string{
		"role: router\naddresses: {}\njoin: " + token:                                                   "needs an address to join from",
		both + "addresses: {eth0: []}":                                                                  "has no address",
		both + "addresses: {eth0: 10.0.0.0/24}":                                                         "its whole subnet",
		both + "addresses: {eth0: 10.0.0.3/30}":                                                         "its whole subnet",
		both + "addresses: {eth0: [10.0.0.0/31, 10.0.1.255/23]}":                                        "10.0.1.255/23\" stands",
		both + "addresses: {eth0: [10.0.0.0/31, 10.0.2.255/23]}":                                        "<nil>",
		both + "addresses: {eth0: 10.0.0.1/24}\ngateway: 10.0.0.255":                                    "no neighbour",
		both + "addresses: {'52:54:00:12:34': 10.0.0.1/24}":                                             "neither",
		both + "addresses: {eth0: '2001:db8::/64'}":                                                     "stands",
		both + "addresses: {eth0: [10.0.0.1/24, '2001:db8::/127']}\ngateway: [10.0.0.2, '2001:db8::1']": "<nil>",
		both + "addresses: {eth0: '2001:db8::1/64'}\ngateway: ['2001:db8::2', '2001:db8::3']":           "a route to ::/0 already",
		both + "addresses: {eth0: '2001:db8::1/64'}\nroutes: {10.0.0.0/8: '2001:db8::2'}":               "another IP version",
		both + "addresses: {my port: 10.0.0.1/24}":                                                      "neither",
		hash("$6$salt$", 85):             "no whole hash",
		hash("$6$rounds=9000$salt$", 86): "<nil>",
		hash("$5$salt$", 43):             "<nil>",
		hash("$y$j9T$salt$", 43):         "<nil>",
		hash("$2b$10$", 53):              "<nil>",
		hash("$2b$10$", 52):              "no whole hash",
	} {
		if _, err := Parse("f", []byte("name: a\n"+text), nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(file)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse("f", []byte(text), machine)
		if err == nil && (s.Name == "" || !s.Controller && (!s.Router || s.Join == "") || strings.ContainsAny(s.PasswordHash+strings.Join(s.SSHKeys, ""), "\n")) {
			t.Errorf("it takes %+v", s)
		}
	})
}
