package clerk

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/router/control"
	"github.com/vns-router/vns/vpn"
)

// own returns a class that the caller has added.
func (v view) own(name string) (class.Added, error) {
	a, ok := v.book.Find(name)
	if !ok || a.Owner != v.caller.Name {
		return a, fmt.Errorf("this delegate has added no class %.200q, and can change no other", name)
	}
	return a, nil
}

func (v view) remove(name string) error {
	_, err := v.own(name)
	if err == nil {
		v.desk.Remove(name)
	}
	return err
}

func (v view) put(r request) error {
	name := r.text["name"]
	a, err := v.own(name)
	switch {
	case r.op == "change" && err != nil:
		return err
	case r.op == "add" && err == nil:
		return fmt.Errorf(`there is a class %.200q already; use "change"`, name)
	case r.op == "add":
		at := strings.LastIndex(name, "/")
		if a = (class.Added{Owner: v.caller.Name}); at > 0 {
			a.Parent, a.Name = name[:at], name[at+1:]
		} else {
			a.Name = name
		}
	}
	if r.links != nil || r.op == "add" {
		a.Links, err = v.numbersOf(r.links)
	}
	for _, key := range slices.Sorted(maps.Keys(r.text)) {
		if err == nil {
			err = v.set(&a, key, r.text[key])
		}
	}
	if err == nil {
		err = v.complete(&a, r)
	}
	if err == nil {
		_, err = v.desk.Put(a)
	}
	if refusal, ok := errors.AsType[*class.Refusal](err); ok && v.book.End(refusal.Link) != nil {
		e := v.book.End(refusal.Link)
		return fmt.Errorf("class %.200q on %s to %s: %w", name, v.nameOf(e), e.Peer, err)
	} else if err != nil {
		return fmt.Errorf("class %.200q: %w", name, err)
	}
	return nil
}

// numbersOf takes the names of links or peers, and nil for all.
func (v view) numbersOf(names []string) (numbers []uint16, err error) {
	var choices []string
	found := make(map[string]bool)
	for i := range v.book.Ends {
		e := &v.book.Ends[i]
		if choices = append(choices, v.nameOf(e)); names == nil || slices.Contains(names, v.nameOf(e)) || slices.Contains(names, e.Peer) {
			numbers, found[v.nameOf(e)], found[e.Peer] = append(numbers, e.Number), true, true
		}
	}
	if i := slices.IndexFunc(names, func(name string) bool { return !found[name] }); i >= 0 {
		return nil, fmt.Errorf("the node has no link or peer %.70q; it has %s", names[i], strings.Join(choices, ", "))
	} else if numbers == nil {
		return nil, errors.New("the node has no links")
	}
	return numbers, nil
}

func (v view) set(a *class.Added, key, text string) (err error) {
	none := strings.EqualFold(text, "none")
	switch key {
	case "match":
		if a.Match = nil; !none {
			a.Match = new(vpn.Match)
			return a.Match.UnmarshalText([]byte(text))
		}
	case "rate", "limit":
		share := map[string]*vpn.Share{"rate": &a.Rate, "limit": &a.Limit}[key]
		if *share = (vpn.Share{}); !none {
			err = share.UnmarshalText([]byte(text))
		}
	case "from", "to":
		edge := map[string]*netip.Addr{"from": &a.From, "to": &a.To}[key]
		if *edge, err = v.loopbackOf(text); none && err != nil {
			err = nil
		} else if err != nil {
			return err
		}
	case "delay":
		if none {
			a.Delay, a.Packet = 0, 0
		} else if a.Delay, err = time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", ""))); err != nil || a.Delay <= 0 {
			err = fmt.Errorf("%.40q is not a time; write it like 5ms", text)
		}
	case "packet":
		if a.Packet, err = strconv.Atoi(text); err != nil {
			err = fmt.Errorf("%.40q is not a size; write it in bytes, like 400", text)
		}
	case "tag":
		tag, bad := strconv.ParseUint(text, 10, 6)
		if a.Tag = uint8(tag); bad != nil || tag == 0 {
			err = fmt.Errorf("%.40q is not a number from 1 to %d", text, vpn.MaxTag)
		}
	}
	if err != nil {
		return fmt.Errorf("%s %w", key, err)
	}
	return nil
}

// complete says whose tag it is.
func (v view) complete(a *class.Added, r request) error {
	switch {
	case v.book.VPN.Encryption == vpn.Unencrypted:
	case a.Match != nil && !a.From.IsValid():
		a.From = v.book.Loopback
	case a.Match == nil && a.From == v.book.Loopback && r.text["tag"] == "":
		a.Tag, a.From, a.To = 0, netip.Addr{}, netip.Addr{}
	case a.Match == nil && (a.Tag != 0) != a.From.IsValid():
		return errors.New(`a "tag" and "from", the edge that chose it, go together`)
	}
	return nil
}

// await returns a class that has just been put, once it is in force or patience has ended.
func (v view) await(ctx context.Context, name string) control.Class {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := v.desk.Awaited(name)
	for pause := poll; err != nil && ctx.Err() == nil; pause += poll {
		select {
		case <-ctx.Done():
		case <-time.After(pause):
			err = v.desk.Awaited(name)
		}
	}
	v.book = v.desk.Book()
	a, _ := v.book.Find(name)
	c := v.describe(a, "added")
	c.Name, c.Waiting = name, textOf(err)
	return c
}
