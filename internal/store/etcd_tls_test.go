//go:build kernel

package store

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/store/storetest"
)

// selfSigned returns files for a certificate that is its own CA.
func selfSigned(t *testing.T) Etcd {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	path := fileWith(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))
	return Etcd{CA: path, Cert: path, Key: fileWith(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))}
}

// testTLS reaches a member through a relay that demands a client certificate.
func testTLS(t *testing.T, c *storetest.Cluster) {
	files := selfSigned(t)
	config, err := files.tls()
	must(t, err)
	config.ClientCAs, config.ClientAuth, config.NextProtos = config.RootCAs, tls.RequireAndVerifyClientCert, []string{"h2"}
	relay, err := tls.Listen("tcp", "127.0.0.1:0", config)
	must(t, err)
	defer relay.Close()
	pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	go func() {
		for in, err := relay.Accept(); err == nil; in, err = relay.Accept() {
			if out, err := net.Dial("tcp", strings.TrimPrefix(c.Endpoints[0], "http://")); err == nil {
				go pipe(in, out)
				go pipe(out, in)
			}
		}
	}()

	files.Endpoints = []string{"https://" + relay.Addr().String()}
	s, err := OpenEtcd(t.Context(), files)
	must(t, err)
	defer s.Close()
	must(t, lead(t, s).Write(t.Context(), kept))

	for want, bad := range map[string]Etcd{
		"unknown authority": {Endpoints: files.Endpoints, CA: selfSigned(t).CA},
		"write https://":    {Endpoints: c.Endpoints, CA: files.CA},
		"give both":         {Endpoints: files.Endpoints, Cert: files.Cert},
		"no certificate":    {Endpoints: files.Endpoints, CA: files.Key},
		"no etcd endpoints": {},
	} {
		eventually(t, "an error with "+want, func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
			defer cancel()
			_, err := OpenEtcd(ctx, bad)
			return strings.Contains(fmt.Sprint(err), want)
		})
	}
}
