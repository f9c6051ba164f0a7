package controller

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/rpc"
)

// Console says how browsers know the controller. All of it is optional.
type Console struct {
	Cert, Key string // files with a certificate that browsers trust
	Address   string // a host and port; default: the certificate's name
}

const renewalCheck = time.Second // at most this often, and only at a handshake

// A front is what the controller shows to clients that are not VNS's own.
type front struct {
	Console
	port string

	mu      sync.Mutex
	pair    *tls.Certificate // the last that was whole
	read    []byte           // what the files last held, whole or not
	checked time.Time
}

func newFront(config Console, listening net.Addr) (*front, error) {
	f := &front{Console: config}
	_, f.port, _ = net.SplitHostPort(listening.String())
	if f.Cert == "" {
		return f, nil
	}
	if err := f.load(); err != nil {
		return nil, err
	}
	if f.url() == "" {
		return nil, fmt.Errorf("the certificate in %s is for no one name; say where browsers go with --console-address", f.Cert)
	}
	return f, nil
}

// load reads the files, and reports a fault in them only when it is new.
func (f *front) load() error {
	cert, certErr := os.ReadFile(f.Cert)
	key, keyErr := os.ReadFile(f.Key)
	read := slices.Concat(cert, []byte{0}, key)
	if bytes.Equal(read, f.read) {
		return nil
	}
	f.read = read
	if err := errors.Join(certErr, keyErr); err != nil {
		return fmt.Errorf("reading the console's certificate: %w", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key (%w); give both as PEM", f.Cert, f.Key, err)
	}
	f.pair = &pair
	return nil
}

// certificate returns nil if the controller was given none.
func (f *front) certificate() *tls.Certificate {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.Cert != "" && time.Since(f.checked) >= renewalCheck {
		f.checked = time.Now()
		if err := f.load(); err != nil {
			slog.Warn("the console keeps its old certificate", "err", err)
		}
	}
	return f.pair
}

// url is the console's, or empty if any address of the controller is as good.
func (f *front) url() string {
	if f.Address != "" {
		return "https://" + f.Address + "/"
	}
	if pair := f.certificate(); pair != nil {
		names := slices.DeleteFunc(slices.Clone(pair.Leaf.DNSNames), func(name string) bool { return strings.Contains(name, "*") })
		for _, ip := range pair.Leaf.IPAddresses {
			names = append(names, ip.String())
		}
		if len(names) > 0 {
			return "https://" + net.JoinHostPort(names[0], f.port) + "/"
		}
	}
	return ""
}

// beside returns a configuration that is own for those who ask for the
// controller by VNS's name for it, and the front's for the rest.
func (f *front) beside(own *tls.Config) *tls.Config {
	others := own.Clone()
	others.ClientAuth = tls.NoClientCert // a browser would have its user choose one
	others.NextProtos = []string{"h2", "http/1.1"}
	others.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if pair := f.certificate(); pair != nil {
			return pair, nil
		}
		return own.GetCertificate(hello)
	}
	both := own.Clone()
	both.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if strings.EqualFold(hello.ServerName, rpc.ControllerName) {
			return nil, nil
		}
		return others, nil
	}
	return both
}
