// Package pki is the controller's certificate authority, and the credentials
// with which the controller, routers and admins prove who they are.
package pki

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
)

// A Role says what a certificate's holder may do.
type Role string

// The roles.
const (
	Controller Role = "controller"
	Router     Role = "router"
	Admin      Role = "admin"
)

// An Identity is whom a certificate names.
type Identity struct {
	Role Role
	Name string
}

// TheController is the identity that every client expects of the controller.
var TheController = Identity{Controller, "controller"}

// Peer returns who is at the far end of a connection, or the zero Identity if
// it has not proved that.
func Peer(state *tls.ConnectionState) Identity {
	if state == nil || len(state.VerifiedChains) == 0 {
		return Identity{}
	}
	return identityOf(state.VerifiedChains[0][0])
}

func identityOf(c *x509.Certificate) Identity {
	if len(c.Subject.OrganizationalUnit) != 1 {
		return Identity{}
	}
	return Identity{Role(c.Subject.OrganizationalUnit[0]), c.Subject.CommonName}
}

// serverName lets TLS's own check of host names do the checking of servers.
// Routers' names are in any script, so they are hashed to fit.
func (id Identity) serverName() string {
	if id.Role == Controller {
		return "controller.vns"
	}
	sum := sha256.Sum256([]byte(id.Name))
	return fmt.Sprintf("%x.%s.vns", sum[:20], id.Role)
}
