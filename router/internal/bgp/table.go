package bgp

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/api"
)

// A path is the AS numbers of a route, nearest first.
type path []uint32

func (p path) appendTo(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(p)))
	for _, as := range p {
		b = binary.BigEndian.AppendUint32(b, as)
	}
	return b
}

// A table is never changed once it has been handed on.
type table map[netip.Prefix]path

func (t table) equal(u table) bool { return maps.EqualFunc(t, u, slices.Equal) }

func (t table) digest() []byte {
	var b []byte
	for _, p := range slices.SortedFunc(maps.Keys(t), netip.Prefix.Compare) {
		b = t[p].appendTo(append(append(b, byte(p.Addr().BitLen())), packPrefix(p)...))
	}
	sum := sha256.Sum256(b)
	return sum[:]
}

// since returns the news that makes t of old.
func (t table) since(old table) *api.PrefixNews {
	news, groups := new(api.PrefixNews), make(map[string]*api.PrefixNews_Group)
	for p, by := range t {
		if was, ok := old[p]; ok && slices.Equal(was, by) {
			continue
		}
		key := string(by.appendTo(nil))
		if groups[key] == nil {
			groups[key] = &api.PrefixNews_Group{AsPath: by}
			news.Announced = append(news.Announced, groups[key])
		}
		groups[key].Prefixes = append(groups[key].Prefixes, packPrefix(p))
	}
	for p := range old {
		if _, ok := t[p]; !ok {
			news.Withdrawn = append(news.Withdrawn, packPrefix(p))
		}
	}
	return news
}

// with returns what news makes of t.
func (t table) with(news *api.PrefixNews) (table, error) {
	u := make(table)
	if !news.Afresh {
		maps.Copy(u, t)
	}
	for _, b := range news.Withdrawn {
		p, err := unpackPrefix(b)
		if err != nil {
			return nil, err
		}
		delete(u, p)
	}
	for _, g := range news.Announced {
		for _, b := range g.Prefixes {
			p, err := unpackPrefix(b)
			if err != nil {
				return nil, err
			}
			u[p] = g.AsPath
		}
	}
	return u, nil
}

func packPrefix(p netip.Prefix) []byte { return append(p.Addr().AsSlice(), byte(p.Bits())) }

func unpackPrefix(b []byte) (p netip.Prefix, err error) {
	if len(b) != 4+1 && len(b) != 16+1 || p.UnmarshalBinary(b) != nil || !p.IsValid() || p != p.Masked() {
		return p, fmt.Errorf("%.17x is no prefix", b)
	}
	return p, nil
}
