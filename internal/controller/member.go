package controller

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/pki"
)

const (
	defaultTokenLife = 24 * time.Hour
	longestTokenLife = 30 * 24 * time.Hour

	// DefaultCertificateLife lets a controller be away for two months.
	DefaultCertificateLife = 90 * 24 * time.Hour
)

// A member is a router's name, and the machine that has joined under it.
type member struct {
	// Enrolments are times in nanoseconds, so they grow even after an old backup is restored.
	Enrolment uint64     `json:"enrolment,omitzero"`
	Revoked   uint64     `json:"revoked,omitzero"` // the last that is void
	Token     *joinToken `json:"token,omitzero"`
}

type joinToken struct {
	Secret  string    `json:"secret"` // its hash
	Expires time.Time `json:"expires"`
	UsedFor []byte    `json:"used_for,omitempty"` // a public key
}

// joined is false for a router that holds up nothing.
func (m member) joined() bool {
	return m.Enrolment > m.Revoked
}

func (d *draft) setMember(name string, m member) {
	d.members[name] = m
	d.put(memberPrefix+name, m)
}

// CreateToken implements [api.ControllerHandler]. It ends any earlier token for that router.
func (c *controller) CreateToken(ctx context.Context, req *api.CreateTokenRequest) (*api.CreateTokenResponse, error) {
	life := cmp.Or(time.Duration(req.LifeSeconds)*time.Second, defaultTokenLife)
	if life > longestTokenLife {
		return nil, refusal("a token can last 30 days at most; ask for less")
	}
	token, err := c.token(ctx, pki.JoinToken)
	if err != nil {
		return nil, err
	}
	expires := time.Now().Add(life).UTC()
	return &api.CreateTokenResponse{Token: token.Text(), Expires: stamp(expires)}, c.write(ctx, func(d *draft) error {
		r, err := c.current().router(req.Router)
		if err != nil {
			return err
		}
		m := d.members[r.Name]
		m.Token = &joinToken{Secret: token.Secret.Hash(), Expires: expires}
		d.setMember(r.Name, m)
		d.log("token create", "for router %s, until %s", r.Name, stamp(expires))
		return nil
	})
}

// Join implements [api.EnrolmentHandler]. Whatever machine had the name is revoked.
func (c *controller) Join(ctx context.Context, req *api.CertifyRequest) (signed *api.CertifyResponse, err error) {
	who := callerOf(ctx)
	err = c.write(ctx, func(d *draft) error {
		m := d.members[who.name]
		switch t := m.Token; {
		case t == nil || t.Secret != who.secret:
			return spent("this token has been replaced")
		case time.Now().After(t.Expires):
			return spent("this token expired at " + stamp(t.Expires))
		case t.UsedFor == nil:
			m.Revoked, m.Enrolment = m.Enrolment, max(uint64(time.Now().UnixNano()), m.Enrolment+1)
			m.Token = &joinToken{t.Secret, t.Expires, req.PublicKey}
			d.setMember(who.name, m)
			d.log("join", "router %s", who.name)
		case !bytes.Equal(t.UsedFor, req.PublicKey): // the same key is a retry, whose answer was lost
			return spent("this token has been used")
		}
		signed, err = c.certify(who.name, m.Enrolment, req.PublicKey)
		return err
	})
	if err == nil {
		c.routers.hangUp(who.name)
	}
	return signed, err
}

func spent(why string) error {
	return connect.NewError(connect.CodeUnauthenticated, errors.New(why+"; make another with `vns token create ROUTER`"))
}

// Renew implements [api.EnrolmentHandler].
func (c *controller) Renew(ctx context.Context, req *api.CertifyRequest) (*api.CertifyResponse, error) {
	who := callerOf(ctx)
	if _, err := c.current().router(who.name); err != nil {
		return nil, notInNetwork(who.name)
	}
	return c.certify(who.name, who.enrolment, req.PublicKey)
}

func (c *controller) certify(router string, enrolment uint64, publicKey []byte) (*api.CertifyResponse, error) {
	id := pki.Identity{Role: pki.Router, Name: router, Enrolment: enrolment}
	certificates, err := c.authority.Certify(id, publicKey, cmp.Or(c.CertificateLife, DefaultCertificateLife))
	if err != nil {
		return nil, refusal("%w", err)
	}
	return &api.CertifyResponse{Certificates: certificates}, nil
}

// recognise takes note of a router that joined after the backup which the store
// was restored from.
func (c *controller) recognise(ctx context.Context, who caller) error {
	if c.who().members[who.name].Enrolment >= who.enrolment {
		return nil
	}
	return c.write(ctx, func(d *draft) error {
		if m := d.members[who.name]; m.Enrolment < who.enrolment {
			d.setMember(who.name, member{Enrolment: who.enrolment, Revoked: m.Enrolment})
			d.log("join", "router %s, with a certificate that is newer than the store", who.name)
		}
		return nil
	})
}

func notInNetwork(router string) error {
	return refusal("router %q is not in the network; add it to the file, and apply that", router)
}
