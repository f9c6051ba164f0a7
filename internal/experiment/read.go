package experiment

import (
	"cmp"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

// The limits of a file.
const (
	MaxFileSize = 4 << 20
	MaxDuration = 24 * time.Hour

	maxFlows        = 1000
	maxSamples      = 2_000_000
	maxEvents       = 10_000
	maxChanges      = 100 // each is a whole network
	maxExpectations = 10_000
	leastStep       = 10 * time.Millisecond
)

// Options say where an experiment's networks come from.
type Options struct {
	// Open reads a network file.
	Open func(path string) (File, error)

	// Previous is the network that runs, if one does. Its assignments are kept.
	Previous *vpn.Network

	// Live names the one VPN of Previous that the experiment may touch. The file's
	// own network is then not read, and its failures become drills.
	Live string
	// Running is the file behind Previous. With it, an experiment need not name a network.
	Running File
}

type reader struct {
	Experiment
	Options
	file    *source.File
	folder  string
	flows   map[string][]int // by name
	samples int
}

var fileKeys = source.Keys{Of: "an experiment", Known: []string{"version", "title", "description", "network", "vpns", "duration", "step", "calibrate", "traffic", "timeline", "expect"}}

// Read checks an experiment file, and the network files that it names. Its error
// lists the problems as [vpn.Compile] does.
func Read(path string, data []byte, opts Options) (*Experiment, error) {
	r := &reader{Options: opts, file: source.NewFile(path), folder: filepath.Dir(path), flows: make(map[string][]int)}
	r.file.Least = `"version: 1", "network" and "duration"`
	r.Title = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	r.read(r.file.Parse(data, MaxFileSize))
	if err := r.file.Err(); err != nil {
		return nil, err
	}
	return &r.Experiment, nil
}

func (r *reader) read(file source.Value) {
	for key := range file.Entries() {
		if name, _ := key.Text(""); strings.EqualFold(name, "routers") {
			key.Errorf(`this is a network file; write an experiment file that names it under "network"`)
			return
		}
	}
	f := file.Fields(&fileKeys)
	version := f.Need("version", "1")
	if text, ok := version.Text("1"); ok && text != "1" && text != "1.0" {
		version.Errorf(`version %s is not supported in this release; write "version: 1"`, version)
	}
	r.Title, r.Description = cmp.Or(readProse(f.Get("title")), r.Title), readProse(f.Get("description"))
	r.Duration = readTime(f.Need("duration", "60s"), leastStep, MaxDuration, MaxDuration)
	r.Step = readTime(f.Get("step"), leastStep, r.Duration, min(r.Duration, 250*time.Millisecond))
	r.Calibrate = f.Get("calibrate").Bool()
	if r.Live != "" || r.Running.Source != nil && !f.Get("network").Given() {
		r.Start = Revision{r.Running, r.Previous}
	} else if rev := r.open(f.Need("network", "network.yaml"), r.Previous); rev != nil {
		r.Start = *rev
	} else {
		return // all else would be reported for naming a part of it
	}
	r.readVPNs(f.Get("vpns"))
	r.readTraffic(f.Get("traffic"))
	r.readTimeline(f.Get("timeline"))
	r.readExpectations(f.Get("expect"))
}

// open reads and compiles the network file that v names, or returns nil.
func (r *reader) open(v source.Value, previous *vpn.Network) *Revision {
	path, ok := v.Text("network.yaml")
	if !ok {
		return nil
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(r.folder, path)
	}
	file, err := r.Open(path)
	if err != nil {
		v.Errorf("%s can't be read; its path counts from this file's folder:\n%v", v, err)
		return nil
	}
	rev, err := compile(file, previous)
	if err != nil {
		v.Errorf("%s is refused:\n%v", v, err)
	}
	return rev
}

// compile lets a bundle's folder stand for its hash, which only a controller needs.
func compile(f File, previous *vpn.Network) (*Revision, error) {
	n, err := vpn.Compile(f.Name, f.Source, vpn.Options{Previous: previous, Bundle: func(folder string) (string, error) { return folder, nil }})
	if err != nil {
		return nil, err
	}
	return &Revision{f, n}, nil
}

func (r *reader) readVPNs(v source.Value) {
	all := names(r.Start.Network.VPNs, func(v vpn.VPN) string { return v.Name })
	switch {
	case r.Live != "":
		r.VPNs = []string{r.Live}
	case v.Given():
		r.VPNs = readNames(v, "VPN", all)
	default:
		r.VPNs = slices.Collect(all)
	}
}

// vpnsOf returns the VPNs that an entry is for. A live run passes over other VPNs' entries.
func (r *reader) vpnsOf(f source.Fields) []string {
	v := f.Get("vpn")
	switch {
	case !v.Given():
		return r.VPNs
	case r.Live == "":
		return readNames(v, "VPN", slices.Values(r.VPNs))
	}
	items, _ := v.Several()
	for item := range items {
		if name, _ := item.Text(r.Live); name == r.Live {
			return r.VPNs
		}
	}
	return nil
}

// VPNOf returns the VPN of that name, or else one that has nothing.
func VPNOf(n *vpn.Network, name string) vpn.VPN {
	if i, ok := slices.BinarySearchFunc(n.VPNs, name, func(v vpn.VPN, name string) int { return strings.Compare(v.Name, name) }); ok {
		return n.VPNs[i]
	}
	return vpn.VPN{Name: name}
}

func names[E any](s []E, name func(E) string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, e := range s {
			if !yield(name(e)) {
				return
			}
		}
	}
}

// readName reads one of the choices, or returns "".
func readName(v source.Value, noun string, choices iter.Seq[string]) string {
	name, ok := v.Text("west")
	if !ok {
		return ""
	}
	for choice := range choices {
		if choice == name {
			return name
		}
	}
	v.Unknown(noun, choices)
	return ""
}

// readNames reads one or more of the choices.
func readNames(v source.Value, noun string, choices iter.Seq[string]) (all []string) {
	items, n := v.Several()
	if n == 0 {
		v.Errorf("%s is empty; name at least one %s", v.Label(), noun)
	}
	for item := range items {
		if name := readName(item, noun, choices); slices.Contains(all, name) {
			item.Errorf("%s %s is in this list already; keep only one", noun, item)
		} else if name != "" {
			all = append(all, name)
		}
	}
	return all
}

// readEnds reads two different choices.
func readEnds(v source.Value, noun string, choices iter.Seq[string]) (ends [2]string, ok bool) {
	pair, _ := v.Pair("[west, east]")
	ends = [2]string{readName(pair[0], noun, choices), readName(pair[1], noun, choices)}
	if ends[0] != "" && ends[0] == ends[1] {
		v.Errorf("%s has %s at both ends; name two", v.Label(), pair[0])
	}
	return ends, ends[0] != "" && ends[1] != "" && ends[0] != ends[1]
}

func readTime(v source.Value, lo, hi, fallback time.Duration) time.Duration {
	if d, ok := v.Duration(lo, hi, "10s"); ok {
		return d
	}
	return fallback
}

// readWindow reads "from" and "until", which lie within the given ones.
func readWindow(f source.Fields, first, last time.Duration) (from, until time.Duration) {
	from = readTime(f.Get("from"), first, last-time.Millisecond, first)
	return from, readTime(f.Get("until"), from+time.Millisecond, last, last)
}

func readProse(v source.Value) string {
	text, _ := v.Verbatim("A cut in Kansas")
	if strings.ContainsFunc(text, source.IsControl) {
		v.Errorf("%s has a control character in it; remove it", v.Label())
	}
	return strings.Join(strings.Fields(text), " ")
}

// oneOf returns which of some keys an entry has, if it has exactly one.
func oneOf(item source.Value, f source.Fields, what string, keys ...string) string {
	given := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !f.Get(key).Given() })
	switch {
	case len(given) == 1:
		return given[0]
	case len(given) > 1:
		f.Get(given[1]).Errorf("%s can't have both %q and %q; make two entries", what, given[0], given[1])
	case item.IsMapping():
		item.Errorf("%s needs one of these keys: %s", what, strings.Join(keys, ", "))
	}
	return ""
}

// refuse reports those of some keys that an entry has.
func refuse(f source.Fields, with string, keys ...string) {
	for _, key := range keys {
		if v := f.Get(key); v.Given() {
			v.Errorf("%q means nothing with %q; remove it", key, with)
		}
	}
}
