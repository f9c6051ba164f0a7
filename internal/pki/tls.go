package pki

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

// Server configures a server that takes only clients of the same network. Ask
// Peer who one is.
func (c *Credential) Server() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS13,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.own.Load(), nil },
		ClientAuth:     tls.RequireAndVerifyClientCert,
		ClientCAs:      c.authority,
		// Traffic keys come from these sessions, so none may build on an earlier one.
		SessionTicketsDisabled: true,
	}
}

// Client configures a client that talks to server and to nobody else.
func (c *Credential) Client(server Identity) *tls.Config {
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c.own.Load(), nil },
		RootCAs:              c.authority,
		ServerName:           server.serverName(),
		VerifyConnection: func(state tls.ConnectionState) error {
			_, err := c.Peer(&state)
			return err
		},
	}
}

// ErrNoCertificate means that a peer has not proved who it is.
var ErrNoCertificate = errors.New("no certificate was shown")

// Peer returns who is at the far end of a connection. Ask for each call, since a
// connection can outlive a revocation.
func (c *Credential) Peer(state *tls.ConnectionState) (Identity, error) {
	if state == nil || len(state.VerifiedChains) == 0 {
		return Identity{}, ErrNoCertificate
	}
	id := identityOf(state.VerifiedChains[0][0])
	if c.revoked.Load().Voids(id) {
		return Identity{}, fmt.Errorf("the certificate of router %q is revoked, since it was removed or replaced; join again with a token from `vns token create`", id.Name)
	}
	return id, nil
}

// ErrOtherNetwork means that a controller doesn't have the pinned authority.
var ErrOtherNetwork = errors.New("the token is for another network's controller")

// A Pin is the SHA-256 of an authority's certificate.
type Pin [sha256.Size]byte

// Client configures a client that has no certificate, and talks to the
// controller of the pinned authority alone.
func (p Pin) Client() *tls.Config {
	name := TheController.serverName()
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		ServerName: name,
		// The usual check needs the root beforehand. This one takes it from the
		// server's chain, and is otherwise the same.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			chain := state.PeerCertificates
			root := chain[len(chain)-1]
			if sha256.Sum256(root.Raw) != p {
				return ErrOtherNetwork
			}
			roots := x509.NewCertPool()
			roots.AddCert(root)
			_, err := chain[0].Verify(x509.VerifyOptions{Roots: roots, DNSName: name})
			return err
		},
	}
}
