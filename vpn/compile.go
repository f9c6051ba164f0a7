package vpn

import (
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

// MaxFileSize is the size, in bytes, of the largest network file.
const MaxFileSize = 64 << 20

// Options say where a compilation starts from, and how much it may make up.
type Options struct {
	// Previous is the network that runs now, or nil. Its assignments and paths
	// are kept as far as they still fit. It is never modified.
	Previous *Network

	// Rebalance chooses paths as on an empty network, and moves nodes that name no
	// router wherever that saves bandwidth or makes things fit.
	Rebalance bool

	// Strict is for real routers. It refuses a file that leaves out a router's
	// address, a link's ports or addresses, or a site's port. Otherwise those
	// are filled in, as for a lab.
	Strict bool

	// Bundle returns the hash of a folder that the file names. Without it,
	// bundles are refused.
	Bundle func(folder string) (hash string, err error)
}

// Compile checks and admits a network file, and settles all that it leaves
// open. The same arguments always give the same result.
//
// The error's text lists the file's problems in order, each on a line that
// starts with name:LINE:COLUMN, and any further lines indented.
func Compile(name string, source []byte, opts Options) (*Network, error) {
	c := newCompiler(name, opts)
	c.read(c.file.Parse(source, MaxFileSize))
	return c.complete()
}

// complete settles what has been read.
func (c *compiler) complete() (*Network, error) {
	c.checkProviderAddresses()
	c.design()
	c.admit()
	c.checkMaxNodes()
	c.admitClasses()
	c.admitCPU()
	c.fillAddresses()
	uplinks := c.uplinks()
	c.fillPorts(uplinks)
	c.settleUplinks(uplinks)
	c.assignIDs()
	c.joinImports()
	c.assignSlots()
	for _, v := range c.vpnsByName {
		v.checkPrefixes()
		v.checkTopology()
		v.checkMTU()
		v.checkInFlight()
		v.checkHandshakes()
		v.assignNumbers()
		v.assignIndexes()
		c.assignTunnels(v)
	}
	if err := c.file.Err(); err != nil {
		return nil, err
	}
	return c.network(), nil
}

// A compiler holds a file's declarations while they are completed.
//
// Every step runs on a faulty file too, so that one run finds every problem. A
// value that was refused is replaced by whichever can cause no further
// complaint, and what depends on a name that is unknown is passed over.
type compiler struct {
	file      *source.File
	previous  *Network // never nil
	rebalance bool
	strict    bool
	bundle    func(folder string) (string, error)

	controller string
	routers    []*routerDecl // by name
	router     map[string]*routerDecl
	links      []*linkDecl // in file order
	link       map[string]*linkDecl
	topology   topology
	vpns       []*vpnDecl // in file order
	vpnsByName []*vpnDecl
	floating   []*nodeDecl // in file order
	notes      Notes

	designs       bool   // some VPN's sites have a bandwidth
	designVerdict string // on whatever doesn't fit beside the designs, unless the embedder's holds

	totals struct{ routers, links, vpns, nodes, virtualLinks, sites, prefixes, tunnels, commands, matches quota }
}

func newCompiler(name string, opts Options) *compiler {
	c := &compiler{
		file:      source.NewFile(name),
		previous:  opts.Previous,
		rebalance: opts.Rebalance,
		strict:    opts.Strict,
		bundle:    opts.Bundle,
		router:    make(map[string]*routerDecl),
		link:      make(map[string]*linkDecl),
	}
	if c.previous == nil {
		c.previous = new(Network)
	}
	c.totals.routers = quota{noun: "routers", max: 4096}
	c.totals.links = quota{noun: "links", max: 32768}
	c.totals.vpns = quota{noun: "VPNs", max: maxID}
	c.totals.nodes = quota{noun: "nodes", max: 250_000}
	c.totals.virtualLinks = quota{noun: "virtual links", max: 250_000}
	c.totals.sites = quota{noun: "sites", max: 250_000}
	c.totals.prefixes = quota{noun: "site addresses and routes", max: 500_000}
	c.totals.tunnels = quota{noun: "tunnels", max: 2_000_000}
	c.totals.commands = quota{noun: "bytes of commands", max: 16 << 20}
	c.totals.matches = quota{noun: "matches and values in them", max: 1_000_000}
	return c
}

// A quota bounds how many there are of something in the whole network. It
// keeps memory bounded, since a small file can describe a huge network.
type quota struct {
	noun      string
	used, max int
}

// spend counts n more, and reports the first that are too many.
func (q *quota) spend(n int, at source.Value) bool {
	if q.used <= q.max && q.used+n > q.max {
		at.Errorf("this makes more than %d %s, the most that one network can have; split the network", q.max, q.noun)
	}
	q.used += n
	return q.used <= q.max
}

var (
	fileKeys       = source.Keys{Of: "the file", Known: []string{"version", "controller", "routers", "links", "vpns"}}
	controllerKeys = source.Keys{Of: "the controller", Known: []string{"at"}}
)

func (c *compiler) read(file source.Value) {
	f := file.Fields(&fileKeys)
	version := f.Need("version", "1")
	if text, ok := version.Text("1"); ok && text != "1" && text != "1.0" {
		version.Errorf(`version %s is not supported in this release; write "version: 1"`, version)
	}
	c.readRouters(f.Need("routers", "{west: {}, east: {}}"))
	if len(c.routers) == 0 {
		return // all else would be reported for naming a router
	}
	c.readController(f.Get("controller"))
	c.readLinks(f.Get("links"))
	c.readVPNs(f.Get("vpns"))
}

func (c *compiler) readController(v source.Value) {
	if r := c.findRouter(v.Fields(&controllerKeys).Get("at")); r != nil {
		c.controller = r.Name
	} else if c.router[c.previous.Controller] != nil {
		c.controller = c.previous.Controller
	}
}

// network collects the completed declarations of a file that has no problems.
func (c *compiler) network() *Network {
	n := &Network{Controller: c.controller, Notes: c.notes}
	for _, r := range c.routers {
		n.Routers = append(n.Routers, r.Router)
	}
	for _, l := range c.topology.links {
		n.Links = append(n.Links, l.Link)
	}
	for _, v := range c.vpnsByName {
		n.VPNs = append(n.VPNs, v.compiled())
	}
	return n
}

// sortedBy returns a copy of s in the order of its elements' names.
func sortedBy[E any](s []E, name func(E) string) []E {
	s = slices.Clone(s)
	slices.SortStableFunc(s, func(a, b E) int { return strings.Compare(name(a), name(b)) })
	return s
}

// indexBy returns the elements of s by their names.
func indexBy[E any](s []E, name func(E) string) map[string]E {
	index := make(map[string]E, len(s))
	for _, e := range s {
		index[name(e)] = e
	}
	return index
}
