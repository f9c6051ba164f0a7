package controller

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/console"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

type role string

const (
	admin    role = "admin"
	viewer   role = "viewer"
	tenant   role = "tenant"
	peer     role = "router"
	joiner   role = "joining router"
	stranger role = "stranger" // who calls what needs no token
)

var (
	admins    = []role{admin}
	staff     = []role{admin, viewer}
	owners    = []role{admin, tenant}
	everyUser = []role{admin, viewer, tenant}
	anybody   = []role{stranger}
)

// rules says who may call each method. One that is not here is open to nobody.
// Those that tenants may call must themselves keep to the tenant's VPN.
var rules = map[string][]role{
	api.ControllerApplyProcedure:       admins,
	api.ControllerRollbackProcedure:    admins,
	api.ControllerConfirmProcedure:     admins,
	api.ControllerCreateTokenProcedure: admins,
	api.ControllerAddUserProcedure:     admins,
	api.ControllerRemoveUserProcedure:  admins,
	api.ControllerListUsersProcedure:   admins,
	api.ControllerAuditProcedure:       admins,
	api.ControllerUpgradeProcedure:     admins,
	api.ControllerBackupProcedure:      admins,
	api.ControllerTrafficProcedure:     admins,

	api.ControllerPlanProcedure:     staff,
	api.ControllerCheckProcedure:    staff,
	api.ControllerRolloutProcedure:  staff,
	api.ControllerHistoryProcedure:  staff,
	api.ControllerShowProcedure:     staff,
	api.ControllerVersionsProcedure: staff,
	api.ControllerFollowProcedure:   staff,

	api.ControllerStatusProcedure: everyUser,
	api.ControllerRoutesProcedure: everyUser,
	api.ControllerTraceProcedure:  everyUser,
	api.ControllerStatsProcedure:  everyUser,
	api.ControllerWhoAmIProcedure: everyUser,
	api.ControllerEventsProcedure: everyUser,

	api.ControllerTopologyProcedure:  everyUser,
	api.ControllerLoadProcedure:      everyUser,
	api.ControllerSeriesProcedure:    everyUser,
	api.ControllerReportProcedure:    everyUser,
	api.ControllerReportCSVProcedure: everyUser,

	api.ControllerReservationsProcedure: everyUser,
	api.ControllerPeersProcedure:        everyUser,
	api.ControllerDelegatesProcedure:    everyUser,
	api.ControllerDelegateLogProcedure:  everyUser,

	api.ControllerSetLinkProcedure:         owners,
	api.ControllerReserveProcedure:         owners,
	api.ControllerReleaseProcedure:         owners,
	api.ControllerAddPeerProcedure:         owners,
	api.ControllerRemovePeerProcedure:      owners,
	api.ControllerDeployProcedure:          owners,
	api.ControllerRestartDelegateProcedure: owners,
	api.ControllerRemoveDelegateProcedure:  owners,
	api.ControllerExecProcedure:            owners,
	api.ControllerCaptureProcedure:         owners,

	api.ControllerCreateLoginProcedure: everyUser,
	api.ControllerLoginProcedure:       anybody,
	api.ControllerLogoutProcedure:      everyUser,

	metricsPath:       staff,
	routerMetricsPath: staff,
	targetsPath:       staff,
	alivePath:         anybody,
	readyPath:         anybody,

	api.EnrolmentJoinProcedure:   {joiner},
	api.EnrolmentRenewProcedure:  {peer},
	api.BundlesBundleProcedure:   {peer},
	api.WitnessTellProcedure:     {peer},
	"/vns.signal.v1.Plans/Fetch": {peer},
}

// lasting are the methods whose answers would let a login outlive its hours. A backup has the admin's token.
var lasting = []string{api.ControllerCreateLoginProcedure, api.ControllerAddUserProcedure, api.ControllerCreateTokenProcedure, api.ControllerBackupProcedure}

const (
	// The largest request is a network file with its bundles, which JSON carries in base64.
	largestRequest   = (vpn.MaxFileSize+bundle.MaxTotal)*4/3 + 1<<20
	largeRequest     = bundle.MaxSize*4/3 + 1<<20
	smallRequest     = 64 << 10 // for whoever can send no file
	tinyRequest      = 4 << 10  // a stranger's
	strangerPatience = 20 * time.Second
)

// A caller is who makes a call. The zero caller is the controller itself.
type caller struct {
	role      role
	name      string
	vpn       string    // a tenant's
	secret    string    // the hash of its token's
	until     time.Time // when a login ends
	enrolment uint64    // a router's
	from      string
}

func (c caller) String() string {
	switch c.role {
	case "":
		return "the controller"
	case peer, joiner:
		return "router " + c.name
	}
	return c.name
}

func (c caller) isLogin() bool { return !c.until.IsZero() }

type callerKey struct{}

func withCaller(ctx context.Context, who caller) context.Context {
	return context.WithValue(ctx, callerKey{}, who)
}

func callerOf(ctx context.Context) caller {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c
}

// gate serves the console's files and every method, and judges each call before any of it is read.
func (c *controller) gate() http.HandlerFunc {
	mux := http.NewServeMux()
	mux.Handle(api.NewControllerHandler(guarded{c}, api.HandlerOptions(largestRequest)))
	// The gate's own limit is on what is sent, which may be compressed.
	mux.Handle(api.ControllerLoginProcedure, connect.NewUnaryHandlerSimple(api.ControllerLoginProcedure, c.Login, api.HandlerOptions(tinyRequest)))
	mux.Handle(api.NewEnrolmentHandler(c, api.HandlerOptions(smallRequest)))
	mux.Handle(api.NewWitnessHandler(c, api.HandlerOptions(smallRequest)))
	mux.Handle(api.NewBundlesHandler(c, api.HandlerOptions(smallRequest)))
	mux.Handle(signal.PlansHandler(c.fetch))
	calls := newCallTally()
	c.serveScrapes(mux, calls)
	var sameSite http.CrossOriginProtection
	return calls.around(func(w http.ResponseWriter, r *http.Request) {
		console.Harden(w.Header())
		who, err := c.identify(r)
		allowed, known := rules[ruleOf(r)]
		switch {
		case !known && (r.Method == http.MethodGet || r.Method == http.MethodHead):
			rpc.Demote(r.Context()) // or anybody could fill the links' control share
			console.Files().ServeHTTP(w, r)
		case sameSite.Check(r) != nil:
			rpc.Refuse(w, r, connect.CodePermissionDenied, errors.New("a page of another site made this call; use the console at the controller's own address"))
		case err != nil:
			rpc.Refuse(w, r, connect.CodeUnauthenticated, err)
		case !known:
			rpc.Refuse(w, r, connect.CodeUnimplemented, fmt.Errorf("this controller has no method %.100q", r.URL.Path))
		case !slices.Contains(allowed, who.role):
			rpc.Refuse(w, r, connect.CodePermissionDenied, fmt.Errorf("%s has role %s, and this needs %s", who, who.role, either(allowed)))
		case who.isLogin() && slices.Contains(lasting, r.URL.Path):
			rpc.Refuse(w, r, connect.CodePermissionDenied, errors.New("a login can't make access that would outlast it; use the vns command, or your own token"))
		default:
			switch {
			case who.role == stranger:
				_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(strangerPatience)) // both HTTP versions can
				r.Body = http.MaxBytesReader(w, r.Body, tinyRequest)
			case who.role == tenant && (r.URL.Path == api.ControllerDeployProcedure || r.URL.Path == api.ControllerExecProcedure):
				leave, err := c.allowanceOf(who.vpn).enterLarge()
				if err != nil {
					rpc.Refuse(w, r, connect.CodeResourceExhausted, err)
					return
				}
				defer leave()
				r.Body = http.MaxBytesReader(w, r.Body, largeRequest)
			case !slices.Contains(staff, who.role):
				r.Body = http.MaxBytesReader(w, r.Body, smallRequest)
			}
			r.Body = rechecked{r.Body, func() error { _, err := c.identify(r); return err }}
			who.from, _, _ = net.SplitHostPort(r.RemoteAddr)
			mux.ServeHTTP(w, r.WithContext(withCaller(r.Context(), who)))
		}
	})
}

// A rechecked body can't be held open until after its sender has been removed.
type rechecked struct {
	io.ReadCloser
	check func() error
}

func (b rechecked) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if refused := b.check(); refused != nil {
		return 0, connect.NewError(connect.CodeUnauthenticated, refused)
	}
	return n, err
}

func either(roles []role) string {
	var names []string
	for _, r := range roles {
		names = append(names, string(r))
	}
	return strings.Join(names, " or ")
}

var errUnknownToken = errors.New("this token is not valid, or not any more; ask an admin for a new one")

func (c *controller) identify(r *http.Request) (caller, error) {
	if slices.Contains(rules[ruleOf(r)], stranger) {
		return caller{role: stranger}, nil
	}
	if id, err := c.routers.self.Peer(r.TLS); err == nil && id.Role == pki.Router {
		return caller{role: peer, name: id.Name, enrolment: id.Enrolment}, nil
	} else if err != nil && !errors.Is(err, pki.ErrNoCertificate) {
		return caller{}, err
	}
	scheme, text, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return caller{}, errors.New(`this needs a token, in the header "Authorization: Bearer TOKEN"`)
	}
	token, err := pki.ParseToken(text)
	if err != nil {
		return caller{}, err
	}
	who, ok := c.who().bySecret[token.Secret.Hash()]
	if !ok || passed(who.until) {
		return caller{}, errUnknownToken
	}
	return who, nil
}
