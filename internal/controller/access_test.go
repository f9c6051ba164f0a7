package controller

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
)

// methods returns the path of every method of every service that we define.
func methods() (paths []string) {
	protoregistry.GlobalFiles.RangeFiles(func(f protoreflect.FileDescriptor) bool {
		for i := range f.Services().Len() {
			s := f.Services().Get(i)
			for j := 0; j < s.Methods().Len() && strings.HasPrefix(string(f.Package()), "vns."); j++ {
				paths = append(paths, "/"+string(s.FullName())+"/"+string(s.Methods().Get(j).Name()))
			}
		}
		return true
	})
	return paths
}

// post makes a call as curl would, and returns the error's code, if any, and the body.
func post(ctx context.Context, conn *rpc.Conn, path, body string) (code, answer string) {
	req := must(http.NewRequestWithContext(ctx, http.MethodPost, conn.URL+path, strings.NewReader(body)))
	req.Header.Set("Content-Type", "application/json")
	res := must(conn.Client.Do(req)) //nolint:bodyclose // It can't see through must.
	defer res.Body.Close()
	data := must(io.ReadAll(res.Body))
	var failure struct{ Code string }
	_ = json.Unmarshal(data, &failure)
	return failure.Code, string(data)
}

func TestEveryMethodAdmitsOnlyWhomItShould(t *testing.T) {
	const admins, staff, users, owner = "admin", "admin viewer", "admin other-tenant tenant viewer", "admin tenant viewer"
	const anybody = "admin guesser joining-router nobody other-tenant removed-admin router tenant viewer"
	// Written apart from the rules, so that opening a method takes two edits.
	allowed := map[string]string{
		"Controller/Apply": admins, "Controller/Rollback": admins, "Controller/Confirm": admins,
		"Controller/CreateToken": admins, "Controller/AddUser": admins, "Controller/RemoveUser": admins,
		"Controller/ListUsers": admins, "Controller/Audit": admins, "Controller/Backup": admins,
		"Controller/Plan": staff, "Controller/History": staff, "Controller/Show": staff, "Controller/Follow": staff,
		"Controller/Status": users, "Controller/WhoAmI": users, "Controller/Events": users, "Controller/SetLink": "admin tenant",
		"Controller/Routes": owner, "Controller/Trace": owner, "Controller/Stats": owner,
		"Enrolment/Join": "joining-router", "Enrolment/Renew": "router", "Plans/Fetch": "router", "Witness/Tell": "router", "Bundles/Bundle": "router",
		"Controller/Delegates": owner, "Controller/DelegateLog": owner,
		"Controller/Deploy": "admin tenant", "Controller/RestartDelegate": "admin tenant", "Controller/RemoveDelegate": "admin tenant", "Controller/Exec": "admin tenant",
		"Controller/Reserve": "admin tenant", "Controller/Release": "admin tenant", "Controller/Reservations": owner,
		"Controller/AddPeer": "admin tenant", "Controller/RemovePeer": "admin tenant", "Controller/Peers": owner,
		"Controller/Load": owner, "Controller/Series": owner, "Controller/Report": owner, "Controller/ReportCSV": owner,
		"Controller/Capture": "admin tenant", "Inspector/Capture": "controller",
		"Controller/Upgrade": admins, "Controller/Versions": staff,
		"Controller/Traffic": admins, "Inspector/Traffic": "controller",
		"Controller/Topology": owner, "Controller/Check": staff, "Controller/Rollout": staff,
		"Controller/CreateLogin": users, "Controller/Logout": users, "Controller/Login": anybody,

		// Routers serve these, and the controller doesn't.
		"Inspector/Report": "controller", "Inspector/Routes": "controller", "Inspector/Trace": "controller", "Inspector/Stats": "controller",
		"Inspector/FetchBundle": "controller", "Inspector/Delegates": "controller", "Inspector/DelegateLog": "controller", "Inspector/RestartDelegate": "controller", "Inspector/Exec": "controller",
		"Inspector/Reserve": "controller", "Inspector/Release": "controller", "Inspector/Reservations": "controller", "Classes/Copy": "controller",
		"Inspector/Metrics": "controller",
		"Inspector/Version": "controller", "Inspector/Upgrade": "controller", "Inspector/Entrances": "controller", "Prefixes/Follow": "controller",
		"Inspector/Latest": "controller", "Inspector/Steps": "controller",
		"Setup/Check": "controller", "Setup/Stage": "controller", "Setup/Commit": "controller", "Setup/Advise": "controller",
	}
	n := running(t, provider+acme+globex)
	with := func(token string) *rpc.Conn { return rpc.NewTokenConn(must(pki.ParseToken(token)), n.dial) }
	forged, removed := must(pki.ParseToken(n.adminToken())), n.addUser("gone", "admin", "")
	forged.Secret[0]++
	must(n.admin.RemoveUser(t.Context(), &api.RemoveUserRequest{Name: "gone"}))
	callers := map[string]*rpc.Conn{
		"admin": with(n.adminToken()), "viewer": with(n.addUser("v", "viewer", "")),
		"tenant": with(n.addUser("t", "tenant", "acme")), "other-tenant": with(n.addUser("o", "tenant", "globex")),
		"router": n.routers["west"].conn(), "joining-router": with(n.token("east")),
		"guesser": with(forged.Text()), "removed-admin": with(removed),
		"nobody": {URL: "https://" + rpc.ControllerName, Client: &http.Client{Transport: &http.Transport{
			TLSClientConfig: forged.Pin.Client(),
			DialContext:     func(ctx context.Context, _, address string) (net.Conn, error) { return n.dial(ctx, address) },
		}}},
	}

	paths := methods()
	equal(t, "methods", len(paths), len(allowed))
	for _, path := range paths {
		want, ok := allowed[path[strings.LastIndex(path, ".")+1:]]
		if _, ruled := rules[path]; !ok || !ruled && want != "controller" {
			t.Errorf("%s has no rule", path)
		}
		body := "{}"
		if want == owner || want == "admin tenant" {
			body = `{"vpn": "acme"}`
		}
		if slices.Contains([]string{api.ControllerDelegateLogProcedure, api.ControllerRestartDelegateProcedure}, path) {
			body = `{"at": {"vpn": "acme"}}`
		}
		var got []string
		for _, who := range slices.Sorted(maps.Keys(callers)) {
			code, _ := post(t.Context(), callers[who], path, body)
			if path == api.ControllerExecProcedure { // which curl can't call
				c := api.Client{ControllerClient: api.NewControllerClient(callers[who].Client, callers[who].URL)}
				_, err := c.Exec(t.Context(), &api.Place{Vpn: "acme"}, nil, strings.NewReader(""), nil, nil)
				code = connect.CodeOf(err).String()
			}
			if path == api.ControllerCaptureProcedure {
				code = connect.CodeOf(api.ReceiveCapture(t.Context(), api.NewControllerClient(callers[who].Client, callers[who].URL).Capture, &api.CaptureRequest{Vpn: "acme"}, nil)).String()
			}
			if path == api.ControllerLoginProcedure {
				code, _ = post(t.Context(), callers[who], path, `{"code": "`+n.code(n.admin)+`"}`)
			}
			if path == api.ControllerTrafficProcedure {
				stream := must(api.NewControllerClient(callers[who].Client, callers[who].URL).Traffic(t.Context()))
				_, _ = stream.Send(&api.TrafficRequest{}), stream.CloseRequest()
				_, err := stream.Receive()
				code = connect.CodeOf(err).String()
			}
			if path == api.ControllerUpgradeProcedure {
				_, err := api.SendUpgrade(t.Context(), api.NewControllerClient(callers[who].Client, callers[who].URL), "west", strings.NewReader(""))
				code = connect.CodeOf(err).String()
			}
			if !slices.Contains([]string{"unauthenticated", "permission_denied", "unimplemented"}, code) {
				got = append(got, who)
			}
		}
		equal(t, "who gets into "+path, strings.Join(got, " "), strings.TrimPrefix(want, "controller"))
	}
	n.expectHeld("1 acme globex", "1 acme globex", "1 acme globex")
}

func TestTenantSeesNothingOfTheProviderOrOthers(t *testing.T) {
	n := running(t, provider+acme+globex)
	ctx, tenant := t.Context(), n.client(n.addUser("t", "tenant", "acme"))
	ask := func(c *api.Client) (all string) {
		for _, answer := range []proto.Message{
			must(c.Status(ctx, &api.StatusRequest{})), must(c.Stats(ctx, &api.StatsRequest{})),
			must(c.Routes(ctx, &api.RoutesRequest{Vpn: "acme", Node: "west"})), must(c.Trace(ctx, &api.TraceRequest{Vpn: "acme", From: "hq", To: "branch"})),
		} {
			all += string(must(api.JSON.Marshal(answer)))
		}
		return all
	}
	whole, own := ask(n.admin), ask(tenant)
	for _, secret := range []string{"globex", "core", "192.0.2.", "eth0", "a repair"} {
		if !strings.Contains(whole, secret) || strings.Contains(own, secret) {
			t.Errorf("%q must be in the admin's answers, and not in the tenant's:\n%s", secret, own)
		}
	}
	equal(t, "drops along the virtual link", must(tenant.Stats(ctx, &api.StatsRequest{})).Usage[0].Drops, 3)
	for _, other := range []string{"globex", "missing"} {
		_, err := tenant.Routes(ctx, &api.RoutesRequest{Vpn: other, Node: "west"})
		expectError(t, err, connect.CodePermissionDenied, `t is a tenant of vpn "acme", and sees no other`)
	}

	// The next customer of that name is somebody else.
	n.mustApply(provider+globex, 2)
	n.mustApply(provider+acme, 3)
	_, err := tenant.Status(ctx, &api.StatusRequest{})
	expectError(t, err, connect.CodeUnauthenticated, "this token is not valid")
}

func TestBadUsersAreRefused(t *testing.T) {
	n := running(t, provider+acme)
	for want, req := range map[string]*api.AddUserRequest{
		"is no name for a user":     {Name: "a\nb", Role: "admin"},
		`there is no role "router"`: {Name: "a", Role: "router"},
		"a tenant needs a VPN":      {Name: "a", Role: "tenant"},
		"leave out --vpn":           {Name: "a", Role: "viewer", Vpn: "acme"},
		"there is already a user":   {Name: "admin", Role: "viewer"},
	} {
		_, err := n.admin.AddUser(t.Context(), req)
		expectError(t, err, connect.CodeFailedPrecondition, want)
	}
	_, err := n.admin.AddUser(t.Context(), &api.AddUserRequest{Name: "a", Role: "tenant", Vpn: "apex"})
	expectError(t, err, connect.CodeNotFound, `no vpn "apex"; it has acme`)
	equal(t, "users", len(must(n.admin.ListUsers(t.Context(), &api.ListUsersRequest{})).Users), 1)
}

func TestAuditSaysWhoDidWhat(t *testing.T) {
	n := running(t, provider+acme)
	token := n.addUser("ops", "admin", "")
	must(n.client(token).Apply(t.Context(), request(provider+acme+globex)))
	n.must(n.rollback(0))
	must(n.admin.RemoveUser(t.Context(), &api.RemoveUserRequest{Name: "ops"}))
	n.restart()
	var got []string
	for _, e := range must(n.admin.Audit(t.Context(), &api.AuditRequest{Limit: 5})).Entries {
		equal(t, "it has a time", e.Time != "", true)
		got = append(got, strings.Join([]string{e.Who, e.From, e.Action, e.What}, "|"))
	}
	equal(t, "entries", got, []string{
		"router east|127.0.0.1|join|router east",
		"admin|127.0.0.1|user add|ops as admin",
		"ops|127.0.0.1|apply|revision 2: add vpn globex",
		"admin|127.0.0.1|rollback|revision 3, back to 1: remove vpn globex",
		"admin|127.0.0.1|user remove|ops",
	})
}

func TestMisspeltConditionIsRefused(t *testing.T) {
	n := running(t, provider+acme)
	n.mustApply(provider+globex, 2)
	code, answer := post(t.Context(), rpc.NewTokenConn(must(pki.ParseToken(n.adminToken())), n.dial), api.ControllerRollbackProcedure, `{"conditions": {"confirm": 60}}`)
	if code != "invalid_argument" || !strings.Contains(answer, "confirm") {
		t.Errorf("got %s", answer)
	}
	n.expectHeld("2 globex", "2 globex", "2 globex")
}

func TestTokenIsShownOnlyToItsOwnController(t *testing.T) {
	n, other := running(t, provider+acme), newNetwork(t, Config{})
	_, err := n.client(other.adminToken()).Apply(t.Context(), request(provider+globex))
	expectError(t, err, connect.CodeUnavailable, "the token is for another network's controller")

	n.address.Store(n.routers["west"].address.Load())
	_, err = n.client(n.adminToken()).Status(t.Context(), &api.StatusRequest{})
	expectError(t, err, connect.CodeUnavailable, "not controller.vns")
}

func TestPlanGoesOnlyToTheRouterThatItNames(t *testing.T) {
	n := running(t, provider+acme)
	// As if two machines' addresses had been mixed up.
	n.routers["east"].goOffline()
	n.routers["east"].address.Store(n.routers["core"].address.Load())
	expectError(t, n.apply(request(provider+globex)), connect.CodeFailedPrecondition, `router "east"`, "certificate is valid for")
	n.expectHeld("1 acme", "1 acme", "1 acme")
}

func TestBuiltInAdminCannotBeLost(t *testing.T) {
	n := running(t, provider+acme)
	n.must(os.Remove(filepath.Join(n.config.Dir, AdminFile)))
	n.restart()
	must(n.admin.RemoveUser(t.Context(), &api.RemoveUserRequest{Name: "admin"}))
	expectError(t, n.rollback(0), connect.CodeUnauthenticated, "this token is not valid")
	n.admin = n.client(n.adminToken())
	equal(t, "status", n.status(), "converged healthy")
}

func TestRemovedUserCannotFinishAnOpenRequest(t *testing.T) {
	n := running(t, provider+acme)
	conn := rpc.NewTokenConn(must(pki.ParseToken(n.addUser("ops", "admin", ""))), n.dial)
	body, slowly := io.Pipe()
	answered := make(chan int)
	go func() {
		res := must(conn.Client.Post(conn.URL+api.ControllerAddUserProcedure, "application/json", body)) //nolint:bodyclose // It can't see through must.
		res.Body.Close()
		answered <- res.StatusCode
	}()
	// More than any buffer holds, so it has been let in.
	must(io.WriteString(slowly, `{"name": "again",`+strings.Repeat(" ", 8<<20)))
	must(n.admin.RemoveUser(t.Context(), &api.RemoveUserRequest{Name: "ops"}))
	_, _ = io.WriteString(slowly, `"role": "admin"}`)
	slowly.Close()
	equal(t, "status", <-answered, http.StatusUnauthorized)
}
