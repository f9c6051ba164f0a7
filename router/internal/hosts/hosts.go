// Package hosts tells the hosts of a router's sites their addresses, by DHCP and by
// router advertisements.
package hosts

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/vpn"
)

const fileFormat = 1

// A Server serves all sites. It is not safe for concurrent use.
type Server struct {
	dir     string
	running map[string]*service // by file
}

// A job is one protocol on one site.
type job struct {
	vpn      string
	site     vpn.Site
	device   device
	protocol uint16 // an EtherType
	file     string
}

type service struct {
	job
	wire *wire
	stop func()
}

// New returns a server that keeps its files in dir.
func New(dir string) *Server {
	return &Server{dir, make(map[string]*service)}
}

// Close tells the hosts nothing, since the next daemon carries on.
func (s *Server) Close() {
	for _, r := range s.running {
		r.stop()
		r.wire.close()
	}
}

// Apply serves the sites of l whose devices exist, and forgets all that l lacks.
func (s *Server) Apply(l *layout.Layout) error {
	jobs, err := s.jobsOf(l)
	if err != nil {
		return err
	}
	for file, r := range s.running {
		next, stays := jobs[file]
		if reflect.DeepEqual(next, r.job) {
			continue
		}
		if r.stop(); r.protocol == unix.ETH_P_IPV6 && (!stays || next.device.name != r.device.name) {
			r.sayFarewell(r.wire, addressesOn(l, r.device.name))
		}
		r.wire.close()
		delete(s.running, file)
	}
	errs := []error{s.sweep(jobs)}
	for file, j := range jobs {
		if s.running[file] == nil && j.device.index != 0 {
			if err := s.start(j); err != nil {
				errs = append(errs, fmt.Errorf("serving the hosts of site %q of vpn %q: %w", j.site.Name, j.vpn, err))
			}
		}
	}
	return errors.Join(errs...)
}

func (s *Server) jobsOf(l *layout.Layout) (map[string]job, error) {
	jobs := make(map[string]job)
	for _, n := range l.Nodes {
		for _, site := range n.Sites {
			advertises := !site.Quiet && site.Members == nil && slices.ContainsFunc(site.Addresses, func(p netip.Prefix) bool { return p.Addr().Is6() })
			if site.DHCP == nil && !advertises {
				continue
			}
			d, err := findDevice(n.SiteDevice(site))
			if err != nil {
				return nil, err
			}
			d.mtu = min(d.mtu, layout.CustomerMTU(n.VPN))
			add := func(protocol uint16, kind string) {
				// Names can be too long for a file's.
				sum := sha256.Sum256([]byte(n.VPN.Name + "/" + site.Name))
				file := filepath.Join(s.dir, fmt.Sprintf("%d-%x.%s.json", n.VPN.ID, sum[:8], kind))
				jobs[file] = job{n.VPN.Name, site, d, protocol, file}
			}
			if site.DHCP != nil {
				add(unix.ETH_P_IP, "leases")
			}
			if advertises {
				add(unix.ETH_P_IPV6, "advertised")
			}
		}
	}
	return jobs, nil
}

func addressesOn(l *layout.Layout, device string) []netip.Prefix {
	for _, n := range l.Nodes {
		for _, site := range n.Sites {
			if n.SiteDevice(site) == device {
				return site.Addresses
			}
		}
	}
	return nil
}

func (s *Server) start(j job) error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	var filter []bpf.Instruction
	var serve func(context.Context, *wire)
	var err error
	if j.protocol == unix.ETH_P_IP {
		filter = dhcpFilter
		serve, err = j.prepareDHCP()
	} else {
		filter = solicitationFilter
		serve, err = j.prepareAdvertising()
	}
	if err != nil {
		return err
	}
	w, err := openWire(j.device, j.protocol, filter)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() { serve(ctx, w); close(done) }()
	s.running[j.file] = &service{j, w, func() { cancel(); w.interrupt(); <-done }}
	return nil
}

// sweep removes the files of sites that have gone, also while no daemon ran.
func (s *Server) sweep(jobs map[string]job) error {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, e := range entries {
		file := filepath.Join(s.dir, e.Name())
		if _, wanted := jobs[file]; !wanted && filepath.Ext(file) == ".json" {
			err = errors.Join(err, os.Remove(file))
		}
	}
	return err
}

// load starts afresh after damage: hosts that renew tell their leases again.
func load[State any](file string) (State, error) {
	s, err := statefile.Read[State](file, fileFormat)
	if errors.Is(err, statefile.ErrDamaged) {
		slog.Error("what a site's hosts were told is lost", "file", file, "err", err)
		return s, nil
	}
	return s, err
}
