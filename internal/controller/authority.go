package controller

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/atomicfile"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/store"
)

// loadAuthority first founds the network, if the store is new.
func (c *controller) loadAuthority() (*pki.Authority, error) {
	stored, err := c.store.Get(c.term, authorityKey)
	if err != nil {
		return nil, err
	}
	if stored != nil {
		return pki.ParseAuthority(stored)
	}
	if path := filepath.Join(c.Dir, AuthorityFile); exists(path) {
		return nil, fmt.Errorf("the store is empty, but this controller has run a network, whose routers would all be locked out; "+
			"restore a backup with `vns restore`, or remove %s to start a new network", path)
	}
	if stored, err = pki.NewAuthority(); err != nil {
		return nil, err
	}
	c.roster = &roster{replaced: make(chan struct{})}
	err = c.write(c.term, func(d *draft) error {
		d.changes[authorityKey] = stored
		d.resetAdmin()
		return nil
	})
	if err != nil {
		return nil, err
	}
	return pki.ParseAuthority(stored)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

var (
	errNotFounded = errors.New("the store has no authority")
	localFiles    sync.Mutex
)

// writeLocalFiles gives this machine's root the built-in admin's token, and the
// authority's certificate. It writes only what differs, so a full disk is no
// obstacle to starting.
func writeLocalFiles(ctx context.Context, s store.Store, dir, address string) error {
	localFiles.Lock()
	defer localFiles.Unlock()
	stored, err := s.Get(ctx, authorityKey)
	if err != nil {
		return err
	}
	secret, err := s.Get(ctx, adminKey)
	if err != nil {
		return err
	} else if len(secret) != len(pki.Secret{}) {
		return errNotFounded
	}
	authority, err := pki.ParseAuthority(stored)
	if err != nil {
		return err
	}
	token := pki.Token{Kind: pki.UserToken, Pin: authority.Pin(), Secret: pki.Secret(secret), Controllers: []string{address}}
	put := func(name string, data []byte) error {
		if old, _ := os.ReadFile(filepath.Join(dir, name)); bytes.Equal(old, data) {
			return nil
		}
		return atomicfile.Write(filepath.Join(dir, name), data)
	}
	return errors.Join(put(AuthorityFile, authority.Certificate()), put(AdminFile, []byte(token.Text()+"\n")))
}

// awaitLocalFiles keeps them current while another controller leads.
func awaitLocalFiles(ctx context.Context, s store.Store, config Config, address string) {
	for {
		pause := time.Minute
		if writeLocalFiles(ctx, s, config.Dir, address) != nil {
			pause = time.Second
		} else {
			config.Ready()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// token makes one that leads to every controller.
func (c *controller) token(ctx context.Context, kind pki.TokenKind) (pki.Token, error) {
	t := pki.Token{Kind: kind, Pin: c.authority.Pin(), Secret: pki.NewSecret()}
	all, err := c.store.Controllers(ctx)
	for _, address := range all {
		if address != "" {
			t.Controllers = append(t.Controllers, address)
		}
	}
	if t.Controllers == nil {
		// It listens on every address, and the file says on which router it is.
		rev := c.current()
		t.Controllers = []string{c.local}
		if seat, err := rev.router(rev.network.Controller); err == nil {
			_, port, _ := net.SplitHostPort(c.local)
			t.Controllers = []string{net.JoinHostPort(seat.Address.String(), port)}
		}
	}
	return t, err
}
