package whatif

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

// Router returns the name that n has for the one which a user typed.
func Router(n *vpn.Network, typed string) (string, error) {
	return find("router", typed, routerNames(n))
}

// VPN is like Router.
func VPN(n *vpn.Network, typed string) (string, error) {
	return find("vpn", typed, names(n.VPNs, func(v vpn.VPN) string { return v.Name }))
}

// Parse reads what is to fail together. Each word is a router, a link's name, or A,B for all
// the links between two routers. "router:" or "link:" tells a router and a link of one name apart.
func Parse(n *vpn.Network, words []string) (f Failure, err error) {
	for _, word := range words {
		if a, b, ok := strings.Cut(word, ","); ok {
			err = f.addBetween(n, a, b)
		} else {
			err = f.addNamed(n, tidy(word))
		}
		if err != nil {
			return f, err
		}
	}
	slices.Sort(f.Links)
	slices.Sort(f.Routers)
	return Failure{slices.Compact(f.Links), slices.Compact(f.Routers)}, nil
}

func (f *Failure) addBetween(n *vpn.Network, a, b string) (err error) {
	if strings.Contains(b, ",") {
		return fmt.Errorf("%s has over two names; write A,B for one link, and give each failure a --fail of its own", source.Quote(a+","+b))
	}
	if a, err = Router(n, a); err != nil {
		return err
	}
	if b, err = Router(n, b); err != nil {
		return err
	}
	had := len(f.Links)
	for _, l := range n.Links {
		if ends := [2]string{l.Ends[0].Router, l.Ends[1].Router}; ends == [2]string{a, b} || ends == [2]string{b, a} {
			f.Links = append(f.Links, l.Name)
		}
	}
	if len(f.Links) == had {
		return fmt.Errorf("no link joins router %q to %q; to fail both routers, write --fail %[1]s --fail %[2]s", a, b)
	}
	return nil
}

func (f *Failure) addNamed(n *vpn.Network, word string) error {
	routers, links, noun := routerNames(n), names(n.Links, func(l vpn.Link) string { return l.Name }), "router or link"
	if name, ok := strings.CutPrefix(word, "router:"); ok {
		word, links, noun = name, nil, "router"
	} else if name, ok := strings.CutPrefix(word, "link:"); ok {
		word, routers, noun = name, nil, "link"
	}
	all := slices.Concat(routers, links)
	if !slices.Contains(all, word) {
		// Few keyboards have the dash of a link that is named for its routers.
		plain := strings.NewReplacer("–", "-").Replace
		alike := slices.DeleteFunc(slices.Clone(n.Links), func(l vpn.Link) bool {
			a, b := l.Ends[0].Router, l.Ends[1].Router
			return links == nil || !strings.Contains(l.Name, "–") || plain(word) != a+"-"+b && plain(word) != b+"-"+a
		})
		if len(alike) != 1 {
			return source.Unknown(noun, word, slices.Values(all))
		}
		word = alike[0].Name
	}
	switch isRouter := slices.Contains(routers, word); {
	case isRouter && slices.Contains(links, word):
		return fmt.Errorf("%q is both a router and a link; write router:%[1]s or link:%[1]s", word)
	case isRouter:
		f.Routers = append(f.Routers, word)
	default:
		f.Links = append(f.Links, word)
	}
	return nil
}

// tidy does what reading the file has done to its names.
func tidy(typed string) string { return norm.NFC.String(strings.TrimSpace(typed)) }

func find(noun, typed string, choices []string) (string, error) {
	if name := tidy(typed); slices.Contains(choices, name) {
		return name, nil
	}
	return "", source.Unknown(noun, tidy(typed), slices.Values(choices))
}

func routerNames(n *vpn.Network) []string {
	return names(n.Routers, func(r vpn.Router) string { return r.Name })
}

func names[E any](s []E, name func(E) string) (all []string) {
	for _, e := range s {
		all = append(all, name(e))
	}
	return all
}
