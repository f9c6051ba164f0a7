package controller

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
)

const (
	codeLife      = 10 * time.Minute
	loginLife     = 12 * time.Hour
	passesPerUser = 20 // of codes, and of logins

	loginBurst      = 30 // by one user who is not an admin
	loginInterval   = time.Minute
	failureBurst    = 10 // from one address
	failureInterval = 6 * time.Second
	failureSources  = 10_000 // that are remembered
)

// A pass is a code or a login. It is stored in its user, and so ends with the user's token.
type pass struct {
	Secret  string    `json:"secret"` // its hash
	Expires time.Time `json:"expires"`
}

// passes are never modified, and are in the order in which they were made.
type passes []pass

// with adds one, in place of the oldest if there is no room.
func (all passes) with(p pass) passes {
	all = append(all.without(p.Secret), p)
	return all[max(0, len(all)-passesPerUser):]
}

// without leaves out one, and those that have expired.
func (all passes) without(secret string) passes {
	return slices.DeleteFunc(slices.Clone(all), func(p pass) bool { return p.Secret == secret || passed(p.Expires) })
}

func newPass(secret string, life time.Duration) pass {
	return pass{secret, time.Now().UTC().Add(life).Truncate(time.Second)}
}

// passed reports whether a deadline has come. The zero time never does.
func passed(deadline time.Time) bool {
	return !deadline.IsZero() && !time.Now().Before(deadline)
}

func hashCode(code string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.ToUpper(strings.TrimSpace(code)))))
}

// CreateLogin implements [api.ControllerHandler].
func (c *controller) CreateLogin(ctx context.Context, _ *api.CreateLoginRequest) (*api.CreateLoginResponse, error) {
	who, code := callerOf(ctx), rand.Text()
	if err := c.allowLogin(who); err != nil {
		return nil, err
	}
	p := newPass(hashCode(code), codeLife)
	return &api.CreateLoginResponse{Code: code, Expires: stamp(p.Expires), Address: c.front.url()}, c.write(ctx, func(d *draft) error {
		u := d.users[who.name]
		if u.Secret != who.secret {
			return connect.NewError(connect.CodeUnauthenticated, errUnknownToken)
		}
		u.Codes = u.Codes.with(p)
		d.putUser(who.name, u)
		return nil
	})
}

// allowLogin keeps a user from filling the audit log. An admin has other ways to.
func (c *controller) allowLogin(who caller) error {
	if who.role != admin && !c.logins.take(who.name) {
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("%s has logged in %d times in a row; wait %v for the next", who, loginBurst, loginInterval))
	}
	return nil
}

var errBadCode = errors.New("this code or token is mistyped, used or ended; get a new code with `vns console`")

// claimant returns the user whose code or token this is, as a caller with its hash.
func (c *controller) claimant(text, from string) (caller, error) {
	roster, source := c.who(), sourceOf(from)
	// A code can't be guessed in its few minutes, so it works even where a
	// guesser shares the address, as all do who come through one gateway.
	if who, ok := roster.byCode[hashCode(text)]; ok && !passed(who.until) {
		return who, nil
	}
	if token, err := pki.ParseToken(text); err == nil && !c.failures.spent(source) {
		if who := roster.bySecret[token.Secret.Hash()]; slices.Contains(everyUser, who.role) && !who.isLogin() {
			return who, c.allowLogin(who)
		}
	}
	if !c.failures.take(source) {
		return caller{}, connect.NewError(connect.CodeResourceExhausted,
			fmt.Errorf("too many logins from your address have failed; wait %v, or use a new code from `vns console`", failureInterval))
	}
	return caller{}, connect.NewError(connect.CodeUnauthenticated, errBadCode)
}

// Login implements [api.ControllerHandler].
func (c *controller) Login(ctx context.Context, req *api.LoginRequest) (*api.LoginResponse, error) {
	from := callerOf(ctx).from
	who, err := c.claimant(req.Code, from)
	if err != nil {
		return nil, err
	}
	who.from = from
	token := pki.Token{Kind: pki.UserToken, Pin: c.authority.Pin(), Secret: pki.NewSecret()}
	p := newPass(token.Secret.Hash(), loginLife)
	answer := &api.LoginResponse{Token: token.Text(), Expires: stamp(p.Expires)}
	return answer, c.write(withCaller(ctx, who), func(d *draft) error {
		u, means := d.users[who.name], "a token"
		if slices.ContainsFunc(u.Codes, func(code pass) bool { return code.Secret == who.secret }) {
			u.Codes, means = u.Codes.without(who.secret), "a code"
		} else if u.Secret != who.secret {
			return connect.NewError(connect.CodeUnauthenticated, errBadCode) // another call was quicker
		}
		u.Logins = u.Logins.with(p)
		d.putUser(who.name, u)
		d.log("login", "with %s, until %s", means, answer.Expires)
		answer.User = u.describe(who.name)
		return nil
	})
}

// Logout implements [api.ControllerHandler].
func (c *controller) Logout(ctx context.Context, _ *api.LogoutRequest) (*api.LogoutResponse, error) {
	who := callerOf(ctx)
	if !who.isLogin() {
		return nil, refusal("this is the token of user %s, and not of a login; end it with `vns user remove`", who)
	}
	return &api.LogoutResponse{}, c.write(ctx, func(d *draft) error {
		if _, ok := c.who().bySecret[who.secret]; ok {
			u := d.users[who.name]
			u.Logins = u.Logins.without(who.secret)
			d.putUser(who.name, u)
			d.log("logout", "the login that was to last until %s", stamp(who.until))
		}
		return nil
	})
}

// expireLogins replaces the roster whenever a login's time is up, which ends the
// calls that it has open. It writes nothing, so a full store prolongs none.
func (c *controller) expireLogins() {
	for {
		roster := c.who()
		var due <-chan time.Time
		if !roster.nextExpiry.IsZero() {
			due = time.After(time.Until(roster.nextExpiry))
		}
		select {
		case <-c.term.Done():
			return
		case <-roster.replaced:
		case <-due:
			c.writing.Lock()
			c.install(*c.who())
			c.writing.Unlock()
		}
	}
}
