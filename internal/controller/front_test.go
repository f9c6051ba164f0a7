package controller

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
)

func consoleFiles(t *testing.T) Console {
	dir := t.TempDir()
	return Console{Cert: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
}

// certify writes a new certificate and its key.
func certify(t *testing.T, files Console, names ...string) *x509.Certificate {
	public, key, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: names, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, public, key))
	for path, block := range map[string]*pem.Block{files.Cert: {Type: "CERTIFICATE", Bytes: der}, files.Key: {Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}} {
		if err := os.WriteFile(path, pem.EncodeToMemory(block), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return must(x509.ParseCertificate(der))
}

func TestBrowsersGetTheConsoleUnderItsOwnCertificate(t *testing.T) {
	t.Parallel()
	files, roots := consoleFiles(t), x509.NewCertPool()
	roots.AddCert(certify(t, files, "*.example.net", "vns.example.net"))
	n := newNetwork(t, Config{Console: files})
	n.mustApply(provider+acme, 1)
	n.join("west") // routers and commands still get the controller's own

	_, port, _ := net.SplitHostPort(*n.address.Load())
	address := must(n.admin.CreateLogin(t.Context(), &api.CreateLoginRequest{})).Address
	equal(t, "address", address, "https://vns.example.net:"+port+"/")
	browser := http.Client{Transport: rpc.NewTransport(&tls.Config{RootCAs: roots, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		t.Error("the browser was asked for a certificate")
		return new(tls.Certificate), nil
	}}, n.dial)}
	for request, want := range map[string]string{
		"GET ": "200 OK no-cache", "HEAD ": "200 OK no-cache", "GET missing.js": "404 Not Found no-store", "POST ": "401 Unauthorized no-store",
		"GET vns.v1.Controller/Status": "401 Unauthorized no-store", "OPTIONS vns.v1.Controller/Login": "405 Method Not Allowed no-store",
	} {
		method, path, _ := strings.Cut(request, " ")
		res := must(browser.Do(must(http.NewRequestWithContext(t.Context(), method, address+path, nil)))) //nolint:bodyclose // It can't see through must.
		page := string(must(io.ReadAll(res.Body)))
		res.Body.Close()
		equal(t, request, res.Proto+" "+res.Status+" "+res.Header.Get("Cache-Control"), "HTTP/2.0 "+want)
		equal(t, request+" gives the page", strings.Contains(page, "<html"), request == "GET ")
		for name, want := range map[string]string{
			"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; connect-src 'self'; " +
				"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
			"X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer", "Access-Control-Allow-Origin": "",
			"Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Resource-Policy": "same-origin",
		} {
			equal(t, name+" of "+request, res.Header.Get(name), want)
		}
	}
}

func TestRenewedCertificateIsTakenUpOnceItIsWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := consoleFiles(t)
		certify(t, files, "old.example")
		f := must(newFront(files, &net.TCPAddr{Port: 7400}))
		expect := func(when, name string) {
			time.Sleep(renewalCheck)
			equal(t, when, f.url(), "https://"+name+":7400/")
		}
		certify(t, Console{Cert: files.Cert, Key: files.Key + ".new"}, "new.example")
		expect("with the old key", "old.example")
		_ = os.Remove(files.Key)
		expect("with no key", "old.example")
		_ = os.Rename(files.Key+".new", files.Key)
		expect("with both", "new.example")
	})
}

func TestBadConsoleCertificateStopsTheStart(t *testing.T) {
	files := consoleFiles(t)
	certify(t, files, "*.example.net")
	for want, config := range map[string]Console{
		"no such file": {Cert: files.Cert, Key: files.Key + ".missing"}, "give both as PEM": {Cert: files.Key, Key: files.Cert}, "--console-address": files,
	} {
		if _, err := newFront(config, new(net.TCPAddr)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
	files.Address = "vns.example.net:443"
	equal(t, "with an address", must(newFront(files, new(net.TCPAddr))).url(), "https://vns.example.net:443/")
}
