package pki

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A credential is this line, which PEM readers pass over, and then a private
// key, its certificate and the authority's certificate.
const (
	credentialTitle   = "VNS credential, format "
	credentialFormat  = "1"
	maxCredentialSize = 64 << 10
)

// Only the number may go into a message: if the line ends are lost, the key follows it.
var titleLine = regexp.MustCompile("^" + credentialTitle + "([0-9]+)")

// A Credential proves an identity, and recognises others of the same network.
type Credential struct {
	Identity
	own       tls.Certificate
	authority *x509.CertPool
}

// NewCredential makes a private key, has certify sign its public half, and
// returns the credential in the form that ParseCredential reads.
func NewCredential(certify func(publicKey []byte) ([]byte, error)) ([]byte, error) {
	key, keyPEM, err := newKey()
	if err != nil {
		return nil, err
	}
	publicKey, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return nil, err
	}
	certificates, err := certify(publicKey)
	if err != nil {
		return nil, err
	}
	return slices.Concat([]byte(credentialTitle+credentialFormat+"\n"), keyPEM, certificates), nil
}

// LoadCredential reads a credential from a file.
func LoadCredential(path string) (*Credential, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("reading the credential: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxCredentialSize))
	if err != nil {
		return nil, fmt.Errorf("reading the credential: %w", err)
	}
	c, err := ParseCredential(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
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
		return nil, fmt.Errorf("not a whole credential (%w); copy it again, or make one with `vns credential ROUTER`", err)
	}
	own.Certificate = own.Certificate[:1]
	c := &Credential{identityOf(own.Leaf), own, x509.NewCertPool()}
	c.authority.AddCert(authority)
	return c, nil
}

// Server configures a server that takes only clients of the same network.
func (c *Credential) Server() *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.own},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    c.authority,
		// Traffic keys come from these sessions, so none may build on an earlier one.
		SessionTicketsDisabled: true,
	}
}

// Client configures a client that talks to server and to nobody else.
func (c *Credential) Client(server Identity) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.own},
		RootCAs:      c.authority,
		ServerName:   server.serverName(),
	}
}
