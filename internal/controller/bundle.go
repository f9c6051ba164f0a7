package controller

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
)

// An upload is a request's bundles: by folder, and once checked, by hash.
type upload struct {
	byFolder map[string][]byte
	hashes   map[string]string
	byHash   map[string][]byte
}

func newUpload(byFolder map[string][]byte) *upload {
	return &upload{byFolder, make(map[string]string), make(map[string][]byte)}
}

// hash is for [vpn.Options].
func (u *upload) hash(folder string) (string, error) {
	archive, ok := u.byFolder[folder]
	if !ok {
		return "", errors.New("it was not sent with the file; apply that with `vns apply`")
	}
	if u.hashes[folder] == "" {
		if err := bundle.Check(archive); err != nil {
			return "", err
		}
		u.hashes[folder] = bundle.Hash(archive)
		u.byHash[u.hashes[folder]] = archive
	}
	return u.hashes[folder], nil
}

// offer lets routers fetch bundles that are not stored yet, until withdraw is called.
func (c *controller) offer(byHash map[string][]byte) (withdraw func()) {
	c.offered.Store(&byHash, nil)
	return func() { c.offered.Delete(&byHash) }
}

// Bundle implements [api.BundlesHandler]. A router knows a hash only from its own plan.
func (c *controller) Bundle(ctx context.Context, req *api.BundleRequest) (*api.BundleResponse, error) {
	if err := c.recognise(ctx, callerOf(ctx)); err != nil {
		return nil, err
	}
	for offer := range c.offered.Range {
		if archive, ok := (*offer.(*map[string][]byte))[req.Hash]; ok {
			return &api.BundleResponse{Archive: archive}, nil
		}
	}
	for _, prefix := range []string{bundlePrefix, deployedBundlePrefix} {
		if archive, err := c.store.Get(ctx, fmt.Sprintf("%s%.64s", prefix, req.Hash)); archive != nil || err != nil {
			return &api.BundleResponse{Archive: archive}, err
		}
	}
	return nil, connect.NewError(connect.CodeNotFound, errors.New("there is no such bundle"))
}

// unstored returns those of a revision's bundles that no earlier one has brought.
func (c *controller) unstored(ctx context.Context, byHash map[string][]byte) (map[string][]byte, error) {
	fresh := make(map[string][]byte)
	for hash, archive := range byHash {
		if stored, err := c.store.Get(ctx, bundlePrefix+hash); err != nil {
			return nil, err
		} else if stored == nil {
			fresh[hash] = archive
		}
	}
	return fresh, nil
}
