package controller

import (
	"context"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
)

const (
	builtInAdmin = "admin" // whose token each controller writes into its directory
	maxUsers     = 100_000
)

var userName = regexp.MustCompile(`^[\pL\pM\pN_.@-]{1,63}$`)

type user struct {
	Role   role      `json:"role"`
	VPN    string    `json:"vpn,omitzero"`
	Added  time.Time `json:"added"`
	Secret string    `json:"secret"` // its hash
	Codes  passes    `json:"codes,omitempty"`
	Logins passes    `json:"logins,omitempty"`
}

func (u user) describe(name string) *api.User {
	return &api.User{Name: name, Role: string(u.Role), Vpn: u.VPN, Added: stamp(u.Added)}
}

func (d *draft) setUser(name string, u user) {
	u.Added = time.Now().UTC()
	d.putUser(name, u)
}

func (d *draft) putUser(name string, u user) {
	d.users[name] = u
	d.put(userPrefix+name, u)
}

func (d *draft) removeUser(name string) {
	delete(d.users, name)
	d.changes[userPrefix+name] = nil
}

// resetAdmin stores the secret itself, unlike any other. The store has the
// authority's key anyway, and every controller must be able to write the token.
func (d *draft) resetAdmin() {
	secret := pki.NewSecret()
	d.changes[adminKey] = secret[:]
	d.setUser(builtInAdmin, user{Role: admin, Secret: secret.Hash()})
}

// AddUser implements [api.ControllerHandler].
func (c *controller) AddUser(ctx context.Context, req *api.AddUserRequest) (*api.AddUserResponse, error) {
	name, u := norm.NFC.String(req.Name), user{Role: role(strings.ToLower(req.Role))}
	switch {
	case !userName.MatchString(name):
		return nil, refusal("%.80q is no name for a user; use up to 63 letters, digits and . _ - @", name)
	case !slices.Contains(everyUser, u.Role):
		return nil, refusal("there is no role %.80q; choose admin, viewer or tenant", req.Role)
	case u.Role == tenant && req.Vpn == "":
		return nil, refusal("a tenant needs a VPN; name one with --vpn")
	case u.Role != tenant && req.Vpn != "":
		return nil, refusal("role %s sees every VPN; leave out --vpn, or choose role tenant", u.Role)
	}
	token, err := c.token(ctx, pki.UserToken)
	if err != nil {
		return nil, err
	}
	u.Secret = token.Secret.Hash()
	return &api.AddUserResponse{Token: token.Text()}, c.write(ctx, func(d *draft) error {
		what := name + " as " + string(u.Role)
		if _, ok := d.users[name]; ok {
			return refusal("there is already a user %q; choose another name, or remove that user first", name)
		} else if len(d.users) >= maxUsers {
			return refusal("there are %d users, the most that there can be; remove some", maxUsers)
		} else if u.Role == tenant {
			v, err := c.current().vpn(req.Vpn)
			if err != nil {
				return err
			}
			u.VPN, what = v.Name, what+" of vpn "+v.Name
		}
		d.setUser(name, u)
		d.log("user add", "%s", what)
		return nil
	})
}

// RemoveUser implements [api.ControllerHandler]. The built-in admin gets a new
// token instead, so that nobody can lock everybody out.
func (c *controller) RemoveUser(ctx context.Context, req *api.RemoveUserRequest) (*api.RemoveUserResponse, error) {
	var name string
	err := c.write(ctx, func(d *draft) (err error) {
		if name, err = find("the controller", "user", req.Name, slices.Sorted(maps.Keys(d.users)), func(s string) string { return s }); err != nil {
			return err
		}
		if d.removeUser(name); name == builtInAdmin {
			d.resetAdmin()
		}
		d.log("user remove", "%s", name)
		return nil
	})
	if err == nil && name == builtInAdmin {
		err = writeLocalFiles(c.term, c.store, c.Dir, c.local)
	}
	return &api.RemoveUserResponse{}, err
}

// ListUsers implements [api.ControllerHandler].
func (c *controller) ListUsers(context.Context, *api.ListUsersRequest) (*api.ListUsersResponse, error) {
	users, all := c.who().users, new(api.ListUsersResponse)
	for _, name := range slices.Sorted(maps.Keys(users)) {
		all.Users = append(all.Users, users[name].describe(name))
	}
	return all, nil
}

// WhoAmI implements [api.ControllerHandler].
func (c *controller) WhoAmI(ctx context.Context, _ *api.WhoAmIRequest) (*api.User, error) {
	name := callerOf(ctx).name
	return c.who().users[name].describe(name), nil
}
