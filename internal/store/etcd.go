package store

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

// Etcd says how to reach a cluster.
type Etcd struct {
	Endpoints     []string
	CA, Cert, Key string // TLS files, optional
}

// The keys in etcd.
const (
	etcdFormat      = "/vns/format"      // decimal version
	etcdControllers = "/vns/controllers" // the election: /LEASE → address
	etcdStep        = "/vns/step"        // names the last transaction
	etcdData        = "/vns/data/"       // KEY → record
	etcdChunks      = "/vns/chunks/"     // HASH/WRITE/NUMBER → part of a large value
	etcdStaged      = "/vns/staged/"     // KEY → record, of a Write in several transactions
	etcdCommitted   = "/vns/committed"   // present while the staged records override the data
)

type etcdStore struct {
	client *clientv3.Client
	name   string // for errors

	open  context.Context // ends at Close
	close context.CancelCauseFunc

	mu   sync.Mutex
	term *term // the latest, won or not; nil before the first
}

// OpenEtcd connects to a cluster, which must have a quorum. ctx bounds only that.
func OpenEtcd(ctx context.Context, c Etcd) (Store, error) {
	if len(c.Endpoints) == 0 {
		return nil, errors.New("no etcd endpoints are given; name at least one, as https://HOST:2379")
	}
	secure, err := c.tls()
	if err != nil {
		return nil, err
	}
	// gRPC would wait up to two minutes before it tried a member again.
	redial := grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: patience}
	redial.Backoff.MaxDelay = firstAttempt
	s := &etcdStore{name: "etcd at " + strings.Join(c.Endpoints, ",")}
	s.client, err = clientv3.New(clientv3.Config{
		Endpoints:   c.Endpoints,
		TLS:         secure,
		Logger:      zap.NewNop(),
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
		// Pings take a member that has gone silent out of the rotation.
		DialKeepAliveTime:    pingInterval,
		DialKeepAliveTimeout: firstAttempt,
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	s.open, s.close = context.WithCancelCause(context.Background())
	if _, err := s.snapshot(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (c Etcd) tls() (*tls.Config, error) {
	if c.CA+c.Cert+c.Key == "" {
		return nil, nil
	}
	for _, endpoint := range c.Endpoints {
		// The client would ignore the files, and send secrets in the clear.
		if strings.HasPrefix(endpoint, "http://") {
			return nil, fmt.Errorf("etcd endpoint %s would not use the TLS files; write https://", endpoint)
		}
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		pem, err := os.ReadFile(c.CA)
		if err != nil {
			return nil, fmt.Errorf("reading etcd's CA: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate; give etcd's CA in PEM form", c.CA)
		}
	}
	if (c.Cert == "") != (c.Key == "") {
		return nil, errors.New("a client certificate for etcd and its key go together; give both, or neither")
	}
	if c.Cert != "" {
		pair, err := tls.LoadX509KeyPair(c.Cert, c.Key)
		if err != nil {
			return nil, fmt.Errorf("reading the client certificate for etcd: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (s *etcdStore) Close() {
	s.close(errClosed)
	if t := s.latest(); t != nil {
		<-t.resigned
	}
	_ = s.client.Close()
}

func (s *etcdStore) latest() *term {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.term
}
