package diff

import (
	"cmp"
	"slices"
	"strings"

	"github.com/vns-router/vns/vpn"
)

func compareSignaling(n notes, was, now *vpn.VPN) {
	if n.differs("signaling", was.Signaling, now.Signaling); was.Signaling != "" && (now.Signaling == "" || was.ID != now.ID) {
		n.interrupt("its reservations, for good")
	}
	compareClasses(n, "", was.Classes, now.Classes)
}

func compareClasses(n notes, parent string, was, now []vpn.Class) {
	for a, b := range pairs(was, now, func(c vpn.Class) string { return c.Name }) {
		path := parent + cmp.Or(a, b).Name
		switch about := n.about("class %s", path); {
		case a == nil:
			about.say("added")
		case b == nil:
			about.say("removed")
		default:
			about.differs("match", matchOf(a), matchOf(b))
			about.differs("rate", a.Rate, b.Rate)
			about.differs("limit", a.Limit, b.Limit)
			about.differs("delay", a.Delay, b.Delay)
			about.differs("packet", a.Packet, b.Packet)
			about.differs("tag", a.Tag, b.Tag)
			compareClasses(n, path+"/", a.Classes, b.Classes)
		}
	}
	n.differs("order of classes", kept(parent, was, now), kept(parent, now, was))
}

func matchOf(c *vpn.Class) string {
	if c.Match == nil {
		return ""
	}
	return c.Match.String()
}

// kept names those of the classes that other has too.
func kept(parent string, classes, other []vpn.Class) string {
	var names []string
	for _, c := range classes {
		if slices.ContainsFunc(other, func(o vpn.Class) bool { return o.Name == c.Name }) {
			names = append(names, parent+c.Name)
		}
	}
	return strings.Join(names, ", ")
}
