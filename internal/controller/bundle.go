package controller

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/vpn"
)

// An upload is a request's bundles: by folder, and once checked, by hash.
type upload struct {
	byFolder map[string][]byte
	hashes   map[string]string
	byHash   map[string][]byte
	kept     func() map[string]string // the hashes of folders that need not be sent
}

func newUpload(byFolder map[string][]byte, running *revision, keep bool) *upload {
	u := &upload{byFolder: byFolder, hashes: make(map[string]string), byHash: make(map[string][]byte)}
	if keep {
		u.kept = sync.OnceValue(running.folders)
	}
	return u
}

// folders returns the hash of each folder that r's file names. Only the file knows
// the folders, so it is compiled again with their names in place of the hashes.
func (r *revision) folders() map[string]string {
	named, err := vpn.Compile("", r.source, vpn.Options{Previous: r.network, Bundle: func(folder string) (string, error) { return folder, nil }})
	if err != nil {
		return nil // as for revision 0, which has no file
	}
	hashes := make(map[string]string)
	for i, v := range named.VPNs {
		for j, d := range v.Delegates {
			hashes[d.Bundle] = r.network.VPNs[i].Delegates[j].Bundle
		}
	}
	return hashes
}

// hash is for [vpn.Options].
func (u *upload) hash(folder string) (string, error) {
	archive, ok := u.byFolder[folder]
	switch {
	case !ok && u.kept == nil:
		return "", errors.New("it was not sent with the file; apply that with `vns apply`")
	case !ok && u.kept()[folder] == "":
		return "", errors.New("it is new, and was not sent with the file; apply that with `vns apply`")
	case !ok:
		return u.kept()[folder], nil
	case u.hashes[folder] == "":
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
