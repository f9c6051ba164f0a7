package router

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/router/internal/wake"
)

const (
	enrolmentFile   = "enrolment.json"
	enrolmentFormat = 1

	certifyTimeout = 30 * time.Second
)

// An enrolment is a router's membership of a network.
type enrolment struct {
	Format      int              `json:"format"`
	Controllers []netip.AddrPort `json:"controllers"`
	Credential  string           `json:"credential,omitzero"`
	Token       string           `json:"token,omitzero"` // the hash of the one that it joined with

	// A token is good for one key, so that is stored before the token is used. A
	// crash before the answer is stored then costs nothing.
	NextKey string `json:"next_key,omitzero"`

	path string
	self *pki.Credential

	rejoin func(context.Context) error // set if it has both a credential and a new token
}

// enrol takes up the stored enrolment, or joins if there is none.
func enrol(ctx context.Context, c Config) (*enrolment, error) {
	e, err := readEnrolment(filepath.Join(c.Dir, enrolmentFile))
	if errors.Is(err, errDamaged) && c.Token != "" {
		slog.Warn("joining afresh", "err", err)
	} else if err != nil {
		return nil, err
	}
	if c.Token != "" {
		token, err := pki.ParseToken(c.Token)
		if err == nil && token.Kind != pki.JoinToken {
			err = errors.New("this is a user's token; make one for the router with `vns token create ROUTER`")
		}
		if err != nil {
			return nil, fmt.Errorf("--join: %w", err)
		}
		if e.self == nil {
			return e, e.join(ctx, token, c.Controllers)
		} else if token.Secret.Hash() != e.Token {
			// Its way to the controller may be in its plan, so that must not wait.
			e.rejoin = func(ctx context.Context) error { return new(*e).join(ctx, token, c.Controllers) }
			return e, nil
		}
	}
	if e.self == nil {
		return nil, errors.New("this router has not joined a network; give --join with a token from `vns token create ROUTER`")
	}
	if c.Controllers != nil && !slices.Equal(c.Controllers, e.Controllers) {
		e.Controllers = c.Controllers
		return e, e.save()
	}
	return e, nil
}

var errDamaged = errors.New("is damaged; give --join with a new token from `vns token create ROUTER`")

// readEnrolment returns an empty one if the file is missing or damaged.
func readEnrolment(path string) (*enrolment, error) {
	empty := &enrolment{Format: enrolmentFormat, path: path}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return empty, nil
	} else if err != nil {
		return nil, err
	}
	e := &enrolment{path: path}
	if err = json.Unmarshal(data, e); e.Format > enrolmentFormat {
		return nil, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade vns", path, e.Format, enrolmentFormat)
	}
	if err == nil && e.Credential != "" {
		e.self, err = pki.ParseCredential([]byte(e.Credential))
	}
	if err != nil || e.Format != enrolmentFormat {
		return empty, fmt.Errorf("%s %w", path, errDamaged)
	}
	return e, nil
}

func (e *enrolment) save() error {
	data, err := json.Marshal(e)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(e.path), 0o700)
	}
	if err != nil {
		return err
	}
	return atomicfile.Write(e.path, data)
}

// join trades a token for a credential. It keeps trying until the controller
// answers, since the routers on the way there may not have joined yet.
func (e *enrolment) join(ctx context.Context, token pki.Token, controllers []netip.AddrPort) error {
	if controllers == nil {
		for _, text := range token.Controllers {
			address, err := netip.ParseAddrPort(text)
			if err != nil {
				return fmt.Errorf("the token names the controller as %q; give its IP address with --controller", text)
			}
			controllers = append(controllers, address)
		}
	}
	if e.NextKey == "" {
		key, err := pki.NewKey()
		if e.NextKey = string(key); err == nil {
			err = e.save()
		}
		if err != nil {
			return err
		}
	}
	token.Controllers = addresses(controllers)
	conn := rpc.NewTokenConn(token, rpc.Dial)
	defer conn.Close()
	for start, told := time.Now(), false; ; {
		self, text, err := certify(ctx, pki.Key(e.NextKey), api.NewEnrolmentClient(conn.Client, conn.URL).Join)
		switch {
		case err == nil:
			slog.Info("joined", "name", self.Name)
			e.self, e.Credential, e.Token, e.NextKey, e.Controllers = self, text, token.Secret.Hash(), "", controllers
			return e.save()
		case rpc.Refused(err) && connect.CodeOf(err) != connect.CodeUnavailable, errors.Is(err, pki.ErrOtherNetwork):
			return fmt.Errorf("can't join: %s", rpc.Reason(err))
		case !told && time.Since(start) > fetchInterval:
			slog.Warn("can't reach the controller to join; will keep trying", "err", rpc.Reason(err))
			told = true
		}
		if !wake.Sleep(ctx, joinInterval) {
			return ctx.Err()
		}
	}
}

func certify(ctx context.Context, key pki.Key, call func(context.Context, *api.CertifyRequest) (*api.CertifyResponse, error)) (*pki.Credential, string, error) {
	ctx, cancel := context.WithTimeout(ctx, certifyTimeout)
	defer cancel()
	text, err := key.Credential(func(publicKey []byte) ([]byte, error) {
		signed, err := call(ctx, &api.CertifyRequest{PublicKey: publicKey})
		return signed.GetCertificates(), err
	})
	if err != nil {
		return nil, "", err
	}
	self, err := pki.ParseCredential(text)
	return self, string(text), err
}

func (e *enrolment) controllerConn() *rpc.Conn {
	return rpc.NewConn(e.self, pki.TheController, rpc.ControllerName, rpc.AnyOf(addresses(e.Controllers), rpc.Dial))
}

func addresses(all []netip.AddrPort) (texts []string) {
	for _, a := range all {
		texts = append(texts, a.String())
	}
	return texts
}
