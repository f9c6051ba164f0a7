package controller

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/store"
)

func (n *network) code(c *api.Client) string {
	return must(c.CreateLogin(n.Context(), &api.CreateLoginRequest{})).Code
}

// A lobby is a controller with no sockets, so that it runs on virtual time and can be called from any address.
type lobby struct {
	*testing.T
	*controller
	gate  http.Handler
	admin string
	from  string
}

func inLobby(t *testing.T, f func(*lobby)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s := must(store.OpenFile(filepath.Join(dir, StoreFile)))
		defer s.Close()
		c := &controller{Config: Config{Dir: dir}, term: must(s.Lead(t.Context(), "192.0.2.1:7400")), store: s, front: new(front)}
		if err := c.load(nil); err != nil {
			t.Fatal(err)
		}
		f(&lobby{t, c, c.gate(), string(must(os.ReadFile(filepath.Join(dir, AdminFile)))), "192.0.2.9"})
	})
}

// heard is what these tests need of any answer. Code is "" or an error's, but for CreateLogin.
type heard struct {
	Code, Message, Token, Expires string
	User                          user
}

func (l *lobby) call(token, method, body string, headers ...string) (o heard) {
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(l.Context(), http.MethodPost, "https://vns.example/vns.v1.Controller/"+method, strings.NewReader(body))
	r.RemoteAddr = net.JoinHostPort(l.from, "1024")
	for pair := range slices.Chunk(append(headers, "Content-Type", "application/json", "Authorization", "Bearer "+token), 2) {
		r.Header.Set(pair[0], pair[1])
	}
	l.gate.ServeHTTP(w, r)
	if err := json.Unmarshal(w.Body.Bytes(), &o); err != nil {
		l.Errorf("%s: %v: %s", method, err, w.Body)
	}
	return o
}

func (l *lobby) newCode(token string) string { return l.call(token, "CreateLogin", "{}").Code }

func (l *lobby) login(code string) heard {
	return l.call("", "Login", fmt.Sprintf(`{"code": %q}`, code))
}

func (l *lobby) viewer(name string) string {
	return l.call(l.admin, "AddUser", fmt.Sprintf(`{"name": %q, "role": "viewer"}`, name)).Token
}

func (l *lobby) works(token string) bool { return l.call(token, "WhoAmI", "{}").Code == "" }

func TestCodeWorksOnceForTenMinutes(t *testing.T) {
	inLobby(t, func(l *lobby) {
		code, late := l.newCode(l.viewer("v")), l.newCode(l.admin)
		equal(l.T, "a code serves as a token", l.works(code), false)
		time.Sleep(10*time.Minute - time.Second)
		var logins atomic.Int32
		var all sync.WaitGroup
		for range 8 {
			all.Go(func() {
				if o := l.login(" " + strings.ToLower(code) + "\n"); o.User.Role == viewer && l.works(o.Token) {
					logins.Add(1)
				}
			})
		}
		all.Wait()
		equal(l.T, "logins from one code", logins.Load(), 1)
		time.Sleep(time.Second)
		equal(l.T, "a late code", l.login(late).Code, "unauthenticated")
	})
}

func TestLoginAndItsOpenCallsEndAfterTwelveHours(t *testing.T) {
	inLobby(t, func(l *lobby) {
		first := l.login(l.admin)
		equal(l.T, "expiry", first.Expires, stamp(time.Now().Add(12*time.Hour)))
		time.Sleep(time.Hour)
		second := l.login(l.newCode(l.admin))
		time.Sleep(11*time.Hour - time.Second)
		equal(l.T, "it works in its last second", l.works(first.Token), true)
		l.call(first.Token, "Events", `{"wait": true}`)
		equal(l.T, "the end of a call that waits", stamp(time.Now()), first.Expires)
		equal(l.T, "which logins work", []bool{l.works(first.Token), l.works(second.Token)}, []bool{false, true})
	})
}

func TestLoginCannotOutlastItself(t *testing.T) {
	inLobby(t, func(l *lobby) {
		token := l.login(l.admin).Token
		equal(l.T, "logging in with it", l.login(token).Code, "unauthenticated")
		for _, method := range []string{"CreateLogin", "AddUser", "CreateToken", "Backup"} {
			equal(l.T, method, l.call(token, method, "{}").Code, "permission_denied")
		}
		equal(l.T, "what else an admin may do", l.call(token, "ListUsers", "{}").Code, "")
	})
}

func TestLoginEndsWithLogoutOrItsUsersToken(t *testing.T) {
	inLobby(t, func(l *lobby) {
		v := l.viewer("v")
		first, second := l.login(v).Token, l.login(v).Token
		equal(l.T, "logging a user's own token out", l.call(v, "Logout", "{}").Code, "failed_precondition")
		l.call(first, "Logout", "{}")
		equal(l.T, "what works after a logout", []bool{l.works(first), l.works(second), l.works(v)}, []bool{false, true, true})

		own, codes := l.login(l.admin).Token, []string{l.newCode(v), l.newCode(l.admin)}
		l.call(l.admin, "RemoveUser", `{"name": "v"}`)
		l.viewer("v") // is somebody else
		l.call(l.admin, "RemoveUser", `{"name": "admin"}`)
		equal(l.T, "logins that work", []bool{l.works(second), l.works(own)}, []bool{false, false})
		for _, old := range append(codes, v, l.admin) {
			equal(l.T, "an old code or token", l.login(old).Code, "unauthenticated")
		}
	})
}

func TestUserCannotFillTheStoreWithLogins(t *testing.T) {
	inLobby(t, func(l *lobby) {
		v, other := l.viewer("v"), l.viewer("other")
		var tokens []string
		for range loginBurst {
			tokens = append(tokens, l.login(v).Token)
		}
		for i, token := range tokens {
			equal(l.T, fmt.Sprint("login ", i, " works"), l.works(token), i >= loginBurst-passesPerUser)
		}
		entries := l.who().Audit
		equal(l.T, "one more of each", []string{l.login(v).Code, l.newCode(v)}, []string{"resource_exhausted", "resource_exhausted"})
		equal(l.T, "audit entries", l.who().Audit, entries)
		equal(l.T, "another user's", l.login(other).Code, "")

		time.Sleep(loginLife)
		equal(l.T, "later", l.login(v).Code, "")
		equal(l.T, "logins that are stored", len(l.who().users["v"].Logins), 1)
	})
}

func TestGuesserShutsOutOnlyItself(t *testing.T) {
	inLobby(t, func(l *lobby) {
		for _, c := range []struct{ guesser, same, other string }{
			{"192.0.2.7", "::ffff:192.0.2.7", "192.0.2.8"},
			{"2001:db8::1", "2001:db8::ffff:2", "2001:db8:0:1::1"},
			{"fe80::1%eth0", "fe80::2%eth0", "::1"},
		} {
			entries := l.who().Audit
			l.from = c.guesser
			for range failureBurst {
				equal(l.T, "a guess", l.login("guess").Code, "unauthenticated")
			}
			l.from = c.same
			equal(l.T, "one too many", l.login("guess").Code, "resource_exhausted")
			equal(l.T, "a token that is right", l.login(l.admin).Code, "resource_exhausted")
			equal(l.T, "audit entries", l.who().Audit, entries)
			equal(l.T, "a new code", l.login(l.newCode(l.admin)).Code, "")
			l.from = c.other
			equal(l.T, "from elsewhere", l.login(l.admin).Code, "")
			time.Sleep(failureInterval)
			l.from = c.guesser
			equal(l.T, "after a wait", l.login(l.admin).Code, "")
		}
	})
}

func TestThrottleIsBoundedAndRefusesNoNewKey(t *testing.T) {
	const burst, room = 3, 50
	random, th, taken := rand.New(rand.NewPCG(1, 2)), newThrottle(burst, time.Hour, room), make(map[string]int)
	for range 5000 {
		key := fmt.Sprint(random.IntN(1 + random.IntN(1000)))
		spent := th.spent(key)
		if taken[key]++; spent && taken[key] <= burst || len(th.keys) > room {
			t.Fatalf("key %s is spent at turn %d, or %d keys are kept", key, taken[key], len(th.keys))
		} else if !spent && !th.take(key) {
			t.Fatalf("key %s has a turn that it can't take", key)
		}
	}
}

func TestStrangerCannotSendMuch(t *testing.T) {
	inLobby(t, func(l *lobby) {
		large := `{"code": "` + strings.Repeat("a", 1<<20) + `"}`
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		must(io.WriteString(w, large))
		w.Close()
		equal(l.T, "plain", l.call("", "Login", large).Code, "resource_exhausted")
		equal(l.T, "compressed", l.call("", "Login", packed.String(), "Content-Encoding", "gzip").Code, "resource_exhausted")
	})
}

func TestOtherSitesAreRefusedEveryMethod(t *testing.T) {
	inLobby(t, func(l *lobby) {
		for _, header := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://vns.example:8443"}, {"Origin", "null"}} {
			for path := range rules {
				if method, ok := strings.CutPrefix(path, "/vns.v1.Controller/"); ok {
					o := l.call(l.admin, method, "{}", header...)
					equal(l.T, method+" is refused for "+header[1], o.Code == "permission_denied" && strings.Contains(o.Message, "another site"), true)
				}
			}
		}
		for _, header := range [][]string{{"Sec-Fetch-Site", "same-origin"}, {"Origin", "https://vns.example"}} {
			equal(l.T, header[1], l.call(l.admin, "WhoAmI", "{}", header...).Code, "")
		}
	})
}

func TestTenantsLoginSurvivesARestartAsHashes(t *testing.T) {
	n := running(t, provider+acme+globex)
	ctx := t.Context()
	login := func(code string) (*api.LoginResponse, error) {
		return n.admin.Login(ctx, &api.LoginRequest{Code: code})
	}
	_, err := login(n.token("east"))
	expectError(t, err, connect.CodeUnauthenticated, "mistyped, used or ended")

	own := n.client(n.addUser("t", "tenant", "acme"))
	used, kept := n.code(own), n.code(own)
	n.full.Store(true)
	_, err = login(used)
	expectError(t, err, connect.CodeUnavailable, "nothing was changed")
	n.full.Store(false)
	token := must(pki.ParseToken(must(login(used)).Token))
	equal(t, "the provider's addresses in its token", token.Controllers, nil)
	n.restart()

	stored := must(os.ReadFile(filepath.Join(n.config.Dir, StoreFile)))
	for _, secret := range []string{used, kept, token.Text(), string(token.Secret[:])} {
		equal(t, "a secret is stored", bytes.Contains(stored, []byte(secret)), false)
	}
	_, err = login(used)
	expectError(t, err, connect.CodeUnauthenticated, "mistyped, used or ended")
	equal(t, "the kept code's VPN", must(login(kept)).User.Vpn, "acme")
	token.Controllers = []string{"192.0.2.1:7400"}
	browser := n.client(token.Text())
	_, err = browser.Routes(ctx, &api.RoutesRequest{Vpn: "globex", Node: "west"})
	expectError(t, err, connect.CodePermissionDenied, "sees no other")
	must(browser.Logout(ctx, &api.LogoutRequest{}))

	var got []string
	for _, e := range must(n.admin.Audit(ctx, &api.AuditRequest{Limit: 3})).Entries {
		got = append(got, e.Who+" "+e.From+" "+e.Action)
	}
	equal(t, "audit", got, []string{"t 127.0.0.1 login", "t 127.0.0.1 login", "t 127.0.0.1 logout"})
}

// This user stands for those that controllers already have.
func TestFormat1KeepsLogins(t *testing.T) {
	inLobby(t, func(l *lobby) {
		const sample = `{"role":"viewer","added":"2000-01-01T00:00:00Z","secret":"00",` +
			`"codes":[{"secret":"ef0a524e07664d8f9f4eb426ae3f4df8c49a3e3e37869a1fbc1a2057d0aef1da","expires":"2000-01-01T00:10:00Z"}],` +
			`"logins":[{"secret":"de47c9b27eb8d300dbb5f2c353e632c393262cf06340c4fa7f1b40c4cbd36f90","expires":"2000-01-01T12:00:00Z"}]}`
		if err := l.store.Write(l.Context(), map[string][]byte{"user/v": []byte(sample)}); err != nil {
			l.Fatal(err)
		}
		l.writing.Lock()
		l.install(*must(l.loadRoster()))
		l.writing.Unlock()
		equal(l.T, "its login works", l.works(pki.Token{Kind: pki.UserToken}.Text()), true)
		equal(l.T, "its code's role", l.login("SAMPLE").User.Role, viewer)
	})
}
