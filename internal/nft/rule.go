package nft

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// Steps are expressions as the kernel takes them. Rules are sent and read here, since
// the library can't say all that they need; see SetOriginalZone.
type Steps []byte

// Do turns the library's expressions into steps.
func Do(all ...expr.Any) (steps Steps) {
	for _, e := range all {
		data, err := expr.Marshal(unix.NFPROTO_INET, e)
		if err != nil {
			panic(err) // they are constants
		}
		steps = kernel.Attribute(steps, unix.NLA_F_NESTED|unix.NFTA_LIST_ELEM, data...)
	}
	return steps
}

// A Rule is steps, and the reason for them.
type Rule struct {
	why   string
	steps Steps
}

// NewRule returns one that ends at the first test that fails.
func NewRule(why string, steps ...Steps) Rule { return Rule{why, slices.Concat(steps...)} }

// comment ends in a checksum of the rule, because the kernel doesn't give a
// rule back quite as it was sent.
func (r Rule) comment() []byte {
	return userdata.AppendString(nil, userdata.TypeComment, fmt.Sprintf("%s (%08x)", r.why, crc32.ChecksumIEEE(r.steps)))
}

func text(body []byte, kind uint16, s string) []byte {
	return kernel.Attribute(body, kind, []byte(s+"\x00")...)
}

// message is about the table's rules.
func (t Table) message(kind netlink.HeaderType, flags netlink.HeaderFlags, more []byte) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | kind, Flags: netlink.Request | flags},
		Data:   append(text([]byte{unix.NFPROTO_INET, 0, 0, 0}, unix.NFTA_RULE_TABLE, t.Name), more...),
	}
}

func (t Table) hasRules(conn *netlink.Conn) bool {
	want, have := make(map[string][]string), make(map[string][]string) // comments, by chain
	for _, c := range t.Chains {
		for _, r := range c.Rules {
			want[c.Name] = append(want[c.Name], string(r.comment()))
		}
	}
	rules, err := conn.Execute(t.message(unix.NFT_MSG_GETRULE, netlink.Dump, nil))
	for _, m := range rules {
		attributes := maps.Collect(kernel.Attributes(m.Data[4:]))
		chain := unix.ByteSliceToString(attributes[unix.NFTA_RULE_CHAIN])
		have[chain] = append(have[chain], string(attributes[unix.NFTA_RULE_USERDATA]))
	}
	return err == nil && maps.EqualFunc(want, have, slices.Equal)
}

// replaceRules swaps them in one transaction.
func (t Table) replaceRules(conn *netlink.Conn) error {
	bracket := func(kind netlink.HeaderType) netlink.Message {
		return netlink.Message{
			Header: netlink.Header{Type: kind, Flags: netlink.Request},
			Data:   binary.BigEndian.AppendUint16([]byte{0, 0}, unix.NFNL_SUBSYS_NFTABLES),
		}
	}
	batch := []netlink.Message{bracket(unix.NFNL_MSG_BATCH_BEGIN), t.message(unix.NFT_MSG_DELRULE, 0, nil)}
	for _, c := range t.Chains {
		for _, r := range c.Rules {
			body := kernel.Attribute(text(nil, unix.NFTA_RULE_CHAIN, c.Name), unix.NLA_F_NESTED|unix.NFTA_RULE_EXPRESSIONS, r.steps...)
			batch = append(batch, t.message(unix.NFT_MSG_NEWRULE, netlink.Create|netlink.Append, kernel.Attribute(body, unix.NFTA_RULE_USERDATA, r.comment()...)))
		}
	}
	batch[len(batch)-1].Header.Flags |= netlink.Acknowledge // any error comes before that
	if _, err := conn.SendMessages(append(batch, bracket(unix.NFNL_MSG_BATCH_END))); err != nil {
		return err
	}
	if _, err := conn.Receive(); err != nil {
		return fmt.Errorf("installing its rules: %w", err)
	}
	return nil
}
