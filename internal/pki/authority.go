package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"slices"
	"strconv"
	"time"
)

const (
	authorityLife = 30 * 365 * 24 * time.Hour
	clockSlack    = 48 * time.Hour // a new router's clock may be set to the wrong zone, or not at all well
)

// An Authority signs the certificates of one network.
type Authority struct {
	pair tls.Certificate
}

// NewAuthority makes an authority, in the form that ParseAuthority reads.
func NewAuthority() ([]byte, error) {
	key, keyPEM, err := newKey()
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "VNS authority"},
		NotBefore:             time.Now().Add(-clockSlack),
		NotAfter:              time.Now().Add(authorityLife),
		KeyUsage:              x509.KeyUsageCertSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	return append(keyPEM, certificatePEM(der)...), nil
}

// ParseAuthority reads an authority's key and certificate.
func ParseAuthority(data []byte) (*Authority, error) {
	pair, err := tls.X509KeyPair(data, data)
	if err != nil {
		return nil, fmt.Errorf("reading the certificate authority: %w", err)
	}
	return &Authority{pair}, nil
}

// Certify signs a PKIX public key as id's. It returns that certificate and the
// authority's own.
func (a *Authority) Certify(id Identity, publicKey []byte, life time.Duration) ([]byte, error) {
	key, err := x509.ParsePKIXPublicKey(publicKey)
	if err != nil {
		return nil, fmt.Errorf("reading the public key: %w", err)
	}
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:     pkix.Name{CommonName: id.Name, OrganizationalUnit: []string{string(id.Role)}, SerialNumber: strconv.FormatUint(id.Enrolment, 10)},
		DNSNames:    []string{id.serverName()},
		NotBefore:   time.Now().Add(-clockSlack),
		NotAfter:    time.Now().Add(life),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}, a.pair.Leaf, key, a.pair.PrivateKey)
	if err != nil {
		return nil, err
	}
	return slices.Concat(certificatePEM(der), a.Certificate()), nil
}

// Certificate returns the authority's own, as PEM.
func (a *Authority) Certificate() []byte {
	return certificatePEM(a.pair.Leaf.Raw)
}

// Pin identifies the authority in tokens.
func (a *Authority) Pin() Pin {
	return sha256.Sum256(a.pair.Leaf.Raw)
}

// Issue makes a credential for id that lasts as long as the authority, in the
// form that ParseCredential reads. It is for keys that live beside the authority's.
func (a *Authority) Issue(id Identity) ([]byte, error) {
	key, err := NewKey()
	if err != nil {
		return nil, err
	}
	return key.Credential(func(publicKey []byte) ([]byte, error) {
		return a.Certify(id, publicKey, time.Until(a.pair.Leaf.NotAfter))
	})
}

func newKey() (key *ecdsa.PrivateKey, asPEM []byte, err error) {
	if key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	return key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}
