package clerk

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/class/classtest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/control"
	"github.com/vns-router/vns/vpn"
)

const file = `
version: 1
routers: {west: {}, core: {}, east: {}}
links: [{between: [west, core], bandwidth: 99Mbit}, {between: [core, east], bandwidth: 99Mbit}]
vpns:
  bank:
    self_service: true
    signaling: rsvp
    links: [{between: [west, core], bandwidth: 10Mbit}, {between: [west, east], bandwidth: 4Mbit}, {between: [core, east], bandwidth: 4Mbit}]
    classes: {web: {match: {port: 80}, rate: 25%}}
    sites: {hq: {at: west, addresses: [10.1.1.1/24]}, branch: {at: east, addresses: [10.2.1.1/24]}}
`

type router struct {
	desk classtest.Desk
	down atomic.Bool
}

func (r *router) Desk(*layout.Node) class.Desk            { return &r.desk }
func (r *router) IsUp(_ *layout.Node, e *layout.End) bool { return e.Peer != "core" || !r.down.Load() }

func (r *router) Counters() ([]qos.Counter, error) {
	own := qos.Counter{VPN: "bank", Number: 1, Between: [2]string{"west", "core"}, Bytes: 10, Classes: []qos.ClassCounter{{Path: "web", Bytes: 3}}}
	other, back := own, own
	other.VPN, back.Between = "clinic", [2]string{"core", "west"}
	return []qos.Counter{own, own, other, back}, nil
}

func serve(t testing.TB, node string) (*router, control.Client) {
	n, r, path := classtest.Nodes(file)["bank/"+node], new(router), filepath.Join(t.TempDir(), "c")
	r.desk.Replan(n).Routes = map[netip.Addr][]uint16{n.VPN.Nodes[1].Loopback: {2}}
	l, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = Serve(t.Context(), l, r, func() Caller { return Caller{Name: "mine", Node: n} }) }()
	t.Cleanup(func() { _ = l.Close() })
	return r, control.Client(path)
}

// say leaves its half of the connection open, as nc does.
func say(t *testing.T, c control.Client, request string) string {
	conn, err := net.Dial("unix", string(c))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, request)
	answer, _ := io.ReadAll(conn)
	var refusal struct{ Error string }
	if _ = json.Unmarshal(answer, &refusal); refusal.Error != "" {
		return refusal.Error
	}
	return strings.TrimSpace(string(answer))
}

func converse(t *testing.T, c control.Client, script string) {
	for _, exchange := range strings.Split(script, "\n> ")[1:] {
		request, want, _ := strings.Cut(strings.TrimSpace(exchange), "\n")
		if got := say(t, c, request); got != want {
			t.Errorf("%s\n got %s\nwant %s", request, got, want)
		}
	}
}

func TestAnEdgesDelegate(t *testing.T) {
	r, c := serve(t, "west")
	for _, a := range []class.Added{{Class: vpn.Class{Name: "theirs"}, Owner: "other"}, {Class: vpn.Class{Name: "r3-7"}}} {
		a.Rate.Rate, a.Links = 1e6, []uint16{1}
		if _, err := r.desk.Put(a); err != nil {
			t.Fatal(err)
		}
	}
	converse(t, c, `
> {"op": "add", "name": "web/fast", "match": {"protocol": "tcp", "port": [80, 8080]}, "rate": "50%", "links": "east"}
{"class":{"name":"web/fast","links":["vl2"],"match":"protocol=tcp,port=80,8080","rate":"50%","tag":63,"from":"west","kind":"added","delegate":"mine"}}
> {"op": "add", "name": "big", "match": "all", "rate": "4Mbit"}
class "big" on vl2 to east: it needs 4Mbit, but only 3Mbit of 4Mbit is free
> {"OP": "Change", "name": "web/fast", "rate": "100 kbit", "delay": "20ms", "packet": "400", "to": "east"}
{"class":{"name":"web/fast","links":["vl2"],"match":"protocol=tcp,port=80,8080","rate":"100kbit","delay":"20ms","packet":400,"tag":63,"from":"west","to":"east","kind":"added","delegate":"mine"}}
> {"op": "change", "name": "web/fast", "delay": "1ms"}
class "web/fast" on vl2 to east: it needs 4.36Mbit to send a packet of 400 bytes within 1ms, but only 1Mbit of 1Mbit is free
> {"op": "change", "name": "web/fast", "delay": "none", "match": "none"}
{"class":{"name":"web/fast","links":["vl2"],"rate":"100kbit","kind":"added","delegate":"mine"}}
> {"op": "links"}
{"links":[{"name":"vl1","peer":"core","up":true,"bandwidth":10000000,"free":5500000},{"name":"vl2","peer":"east","up":true,"bandwidth":4000000,"free":3000000}]}
> {"op": "route", "to": "10.2.1.9"}
{"links":[{"name":"vl2","peer":"east","up":true,"bandwidth":4000000,"free":3000000}]}
> {"op": "route", "to": "core"}
{"links":[]}
> {"op": "counters"}
{"counters":[{"link":"vl1","class":"","bytes":20,"packets":0,"drops":0,"queued":0},{"link":"vl1","class":"web","bytes":6,"packets":0,"drops":0,"queued":0}]}
> {"op": "remove", "name": "web/fast"}
{"removed":"web/fast"}
> {"op": "remove", "name": "web"}
this delegate has added no class "web", and can change no other
> {"op": "remove", "name": "theirs"}
this delegate has added no class "theirs", and can change no other
> {"op": "change", "name": "r3-7", "rate": "1%"}
this delegate has added no class "r3-7", and can change no other
> {"op": "add", "name": "theirs", "rate": "1%"}
class "theirs": delegate other has a class of that name; choose another
> {"op": "add", "name": "r3-7/x", "rate": "1%"}
class "r3-7/x": names like that are kept for reservations; choose another
> {"op": "add", "name": "web", "rate": "1%"}
class "web" on vl1 to core: the network file has a class of that name; choose another
> {"op": "add", "name": "x", "rate": "1%", "links": ["south"]}
class "x": the node has no link or peer "south"; it has vl1, vl2
> {"op": "add", "name": "x", "rate": "1%", "match": "all", "tag": 1}
class "x": tag 1 is that of "web"; choose another
> {"op": "add", "name": "x", "rate": "1%", "links": []}
links: the list is empty; give it a value, or leave it out
> {"op": "add", "name": "x", "rate": "1%", "rate": "2%"}
"rate" comes twice; send one JSON object, such as {"op": "links"}
> {"op": "links", "vpn": "clinic"}
links takes no "vpn"; its keys are op
> {"op": "remove"}
remove needs "name"
> {"op": "grow"}
"op" is "grow"; choose from add, change, classes, counters, events, links, remove, route
> [1]
that is no object; send one JSON object, such as {"op": "links"}`)
	if got := say(t, c, `{"op": "`+strings.Repeat("x", largestRequest)); got != "a request can have 65536 bytes at most" {
		t.Error(got)
	}
	want := say(t, c, `{"op":"links"}`)
	for _, saved := range []string{"\ufeff{\r\n\t\"op\" : \"links\"\r\n}\r\n", "\xff\xfe" + strings.Join(strings.Split(`{"op":"links"}`, ""), "\x00") + "\x00"} {
		if got := say(t, c, saved); got != want {
			t.Errorf("%q: %s", saved, got)
		}
	}
}

func TestACoresDelegateGivesTags(t *testing.T) {
	_, c := serve(t, "core")
	converse(t, c, `
> {"op": "add", "name": "x", "rate": "1Mbit", "match": "port=7"}
class "x": only the edge where packets enter sees their cleartext; here, give the tag that it chose
> {"op": "add", "name": "x", "rate": "1Mbit", "tag": 63}
class "x": a "tag" and "from", the edge that chose it, go together
> {"op": "add", "name": "x", "rate": "1Mbit", "tag": 63, "from": "west", "links": ["east"]}
{"class":{"name":"x","links":["vl3"],"rate":"1Mbit","tag":63,"from":"west","kind":"added","delegate":"mine"}}
> {"op": "classes"}
{"classes":[{"name":"web","links":["vl1","vl3"],"rate":"25%","tag":1,"kind":"class"},{"name":"x","links":["vl3"],"rate":"1Mbit","tag":63,"from":"west","kind":"added","delegate":"mine"}]}`)
}

func TestClientFollowsEvents(t *testing.T) {
	r, c := serve(t, "west")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	next, stop := iter.Pull2(c.Events(ctx))
	defer stop()
	expect := func(after error, want ...string) {
		t.Helper()
		var got []string
		for range want {
			switch e, err, _ := next(); {
			case err != nil || after != nil:
				t.Fatal(err, after)
			case e.Link != nil:
				got = append(got, fmt.Sprint(e.Event, " ", e.Link.Name, " ", e.Link.Up))
			case e.Class != nil:
				got = append(got, e.Event+" "+e.Class.Name)
			default:
				got = append(got, e.Event)
			}
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatal(diff)
		}
	}
	expect(nil, "added vl1 true", "added vl2 true", "added web", "ready")
	added, err := c.Add(ctx, control.Class{Name: "x", Match: "all", Limit: "1Mbit"})
	expect(err, "added x")
	added.Rate, added.Links = "1Mbit", []string{"east"}
	_, err = c.Change(ctx, added)
	expect(err, "changed vl2 true", "changed x")
	expect(c.Remove(ctx, "x"), "changed vl2 true", "removed x")
	r.down.Store(true)
	expect(nil, "changed vl1 false")
}

func TestStreamsThatAreLeftFreeTheirPlaces(t *testing.T) {
	_, c := serve(t, "west")
	var stops []func()
	for range mostCalls {
		next, stop := iter.Pull2(c.Events(t.Context()))
		if _, err, _ := next(); err != nil {
			t.Fatal(err)
		}
		stops = append(stops, stop)
	}
	if _, err := c.Links(t.Context()); err == nil || err.Error() != "this delegate has 16 calls under way; wait for one to end" {
		t.Errorf("a 17th: %v", err)
	}
	stops[0]()
	for end := time.Now().Add(time.Minute); ; time.Sleep(poll) {
		if _, err := c.Links(t.Context()); err == nil {
			break
		} else if time.Now().After(end) {
			t.Fatal(err)
		}
	}
	for _, stop := range stops {
		stop()
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(`{"op": "add", "name": "web/x", "match": {"port": [1, "2-3"]}, "rate": "5%", "delay": "90ms", "packet": 40, "links": "east", "to": "east"}`)
	f.Add(`{"op": "route", "to": "10.2.1.1"}`)
	n := classtest.Nodes(file)["bank/west"]
	f.Fuzz(func(t *testing.T, text string) {
		r := new(router)
		v := view{Router: r, caller: Caller{Name: "mine", Node: n}, desk: r.desk.Replan(n), book: r.desk.Book()}
		request, err := readRequest(strings.NewReader(text))
		if err != nil || request.op != "add" {
			return
		}
		err = v.put(request)
		if _, kept := r.desk.Book().Find(request.text["name"]); kept != (err == nil) {
			t.Errorf("kept is %v after %v", kept, err)
		}
	})
}
