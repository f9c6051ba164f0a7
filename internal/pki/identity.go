// Package pki is the controller's certificate authority, and the credentials
// with which the controller and routers prove who they are. Users have tokens.
package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"strconv"
)

// A Role says what a certificate's holder may do.
type Role string

// The roles.
const (
	Controller Role = "controller"
	Router     Role = "router"
)

// An Identity is whom a certificate names.
type Identity struct {
	Role Role
	Name string
	// Enrolment tells a router from earlier machines that had its name. It only grows.
	Enrolment uint64
}

// TheController is the identity that every client expects of the controller.
var TheController = Identity{Role: Controller, Name: "controller"}

// Revocations give, for each router that has been removed or replaced, the last
// enrolment that is void.
type Revocations map[string]uint64

// Voids reports whether id has been revoked.
func (r Revocations) Voids(id Identity) bool {
	last, ok := r[id.Name]
	return ok && id.Role == Router && id.Enrolment <= last
}

func identityOf(c *x509.Certificate) Identity {
	if len(c.Subject.OrganizationalUnit) != 1 {
		return Identity{}
	}
	enrolment, _ := strconv.ParseUint(c.Subject.SerialNumber, 10, 64) // 0 is void after any revocation
	return Identity{Role(c.Subject.OrganizationalUnit[0]), c.Subject.CommonName, enrolment}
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
