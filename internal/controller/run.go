package controller

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/store"
)

// Files in the controller's directory.
const (
	StoreFile     = "state.db"
	AdminFile     = "admin.token"
	AuthorityFile = "ca.pem"
)

// A Config says how to run.
type Config struct {
	Dir       string
	Listen    string
	Advertise string     // where others reach this controller; optional
	Etcd      store.Etcd // without endpoints, the store is a file in Dir
	Console   Console

	CertificateLife time.Duration // of routers'

	// Lab fills in the addresses and ports that a file leaves out, and expects
	// ports to appear once a plan names them.
	Lab bool

	Ready func() // called, perhaps again and again, once calls are taken
}

// Run is the controller until ctx ends.
func Run(ctx context.Context, config Config) error {
	if err := os.MkdirAll(config.Dir, 0o700); err != nil {
		return err
	}
	var s store.Store
	var err error
	if len(config.Etcd.Endpoints) > 0 {
		s, err = store.OpenEtcd(ctx, config.Etcd)
	} else {
		s, err = store.OpenFile(filepath.Join(config.Dir, StoreFile))
	}
	if err != nil {
		return err
	}
	defer s.Close()
	l, err := rpc.Listen(ctx, config.Listen)
	if err != nil {
		return err
	}
	return serve(ctx, config, s, newDoor(l, s, config), rpc.Dial)
}

// serve leads for one term after another. Each starts from what is stored, so
// nothing that a deposed leader believed is carried over.
func serve(ctx context.Context, config Config, s store.Store, d *door, dial rpc.DialFunc) error {
	f, err := newFront(config.Console, d.Addr())
	if err != nil {
		return errors.Join(err, d.Close())
	}
	var background sync.WaitGroup
	defer background.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	background.Go(func() { d.admit(ctx) })
	if len(config.Etcd.Endpoints) > 0 {
		slog.Info("waiting to lead; calls are passed on to the leader", "address", d.advertised)
		background.Go(func() { awaitLocalFiles(ctx, s, config, d.local) })
	}
	for {
		term, err := s.Lead(ctx, d.advertised)
		if err == nil {
			err = lead(term, config, s, d, f, dial)
		}
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && (term == nil || term.Err() == nil):
			return err
		}
		slog.Warn("no longer the leader", "why", context.Cause(term))
	}
}

func lead(term context.Context, config Config, s store.Store, d *door, f *front, dial rpc.DialFunc) error {
	c := &controller{Config: config, term: term, store: s, local: d.local, front: f}
	if err := c.load(dial); err != nil {
		return err
	}
	defer c.routers.keep(nil)
	defer c.stopTrial()
	go c.collectFigures()
	slog.Info("controller running", "address", d.Addr().String(), "revision", c.current().Number, "token", filepath.Join(config.Dir, AdminFile))
	config.Ready()
	tlsConfig := c.routers.self.Server()
	tlsConfig.ClientAuth = tls.VerifyClientCertIfGiven // users, and routers that are joining, have tokens
	return rpc.ServeHandler(term, d.listener(), f.beside(tlsConfig), c.gate())
}
