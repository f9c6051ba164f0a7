package pki

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A credential is this line, which PEM readers pass over, and then a private
// key, its certificate and the authority's certificate.
const (
	credentialTitle  = "VNS credential, format "
	credentialFormat = "1"
)

// Only the number may go into a message: if the line ends are lost, the key follows it.
var titleLine = regexp.MustCompile("^" + credentialTitle + "([0-9]+)")

// A Credential proves an identity, and recognises others of the same network.
// It is safe for concurrent use.
type Credential struct {
	Identity
	authority *x509.CertPool
	own       atomic.Pointer[tls.Certificate] // with the authority's, for clients that have only its pin
	revoked   atomic.Pointer[Revocations]
}

// A Key is a private key, as PEM.
type Key []byte

// NewKey makes a private key.
func NewKey() (Key, error) {
	_, key, err := newKey()
	return key, err
}

// Credential has certify sign the key's public half, and returns the credential
// in the form that ParseCredential reads.
func (k Key) Credential(certify func(publicKey []byte) ([]byte, error)) ([]byte, error) {
	block, _ := pem.Decode(k)
	if block == nil {
		return nil, errors.New("not a private key")
	}
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	key, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("not a private key: %w", err)
	}
	publicKey, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return nil, err
	}
	certificates, err := certify(publicKey)
	if err != nil {
		return nil, err
	}
	return slices.Concat([]byte(credentialTitle+credentialFormat+"\n"), k, certificates), nil
}

// ParseCredential reads a credential, however an editor or a shell saved it.
func ParseCredential(data []byte) (*Credential, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	var text []byte
	for _, line := range bytes.FieldsFunc(data, func(r rune) bool { return r == '\r' || r == '\n' }) {
		line = bytes.TrimSpace(line)
		if m := titleLine.FindSubmatch(line); m != nil && string(m[1]) != credentialFormat {
			return nil, fmt.Errorf("the credential has format %q, and this release reads %s; upgrade vns", m[1], credentialFormat)
		}
		text = append(append(text, line...), '\n')
	}

	own, err := tls.X509KeyPair(text, text)
	if err == nil && len(own.Certificate) != 2 {
		err = errors.New("it must hold two certificates")
	}
	var authority *x509.Certificate
	if err == nil {
		authority, err = x509.ParseCertificate(own.Certificate[1])
	}
	// Otherwise damage would show only at a handshake, and perhaps only to the peer.
	if err == nil && (own.Leaf.CheckSignatureFrom(authority) != nil || authority.CheckSignatureFrom(authority) != nil) {
		err = errors.New("a signature doesn't match")
	}
	if err != nil {
		return nil, fmt.Errorf("not a whole credential (%w); join again with a token from `vns token create ROUTER`", err)
	}
	c := &Credential{Identity: identityOf(own.Leaf), authority: x509.NewCertPool()}
	c.authority.AddCert(authority)
	c.own.Store(&own)
	c.Revoke(nil)
	return c, nil
}

// Life returns when the certificate was made, and when it expires.
func (c *Credential) Life() (made, expires time.Time) {
	leaf := c.own.Load().Leaf
	return leaf.NotBefore.Add(clockSlack), leaf.NotAfter
}

// Renew takes over the key and certificate of a later credential of the same identity.
func (c *Credential) Renew(later *Credential) {
	c.own.Store(later.own.Load())
}

// Revoke replaces the list of peers that are no longer recognised. r must not change afterwards.
func (c *Credential) Revoke(r Revocations) {
	c.revoked.Store(&r)
}
