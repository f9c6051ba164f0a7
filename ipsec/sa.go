package ipsec

import (
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const replayWindow = 4096 // the most that the kernel allows

// addSA writes its own request, since the library's SAs carry only one inner family.
func (k *Keeper) addSA(t *tunnel, s *sa, key []byte) error {
	x := t.state(s)
	info := &nl.XfrmUsersaInfo{
		Id:  nl.XfrmId{Spi: nl.Swap32(s.spi), Proto: uint8(x.Proto)},
		Lft: nl.XfrmLifetimeCfg{SoftByteLimit: nl.XFRM_INF, HardByteLimit: nl.XFRM_INF, SoftPacketLimit: nl.XFRM_INF, HardPacketLimit: nl.XFRM_INF},

		Reqid: uint32(x.Reqid), Family: unix.AF_INET, Mode: uint8(x.Mode), Flags: nl.XFRM_STATE_ESN | nl.XFRM_STATE_AF_UNSPEC,
	}
	info.Saddr.FromIP(x.Src)
	info.Id.Daddr.FromIP(x.Dst)
	cipher := nl.XfrmAlgoAEAD{AlgKeyLen: uint32(8 * len(key)), AlgICVLen: 128, AlgKey: key}
	copy(cipher.AlgName[:], "rfc4106(gcm(aes))")

	request := nl.NewNetlinkRequest(nl.XFRM_MSG_NEWSA, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_XFRM: k.adder}
	request.AddData(info)
	add := func(kind int, value []byte) { request.AddData(nl.NewRtAttr(kind, value)) }
	add(nl.XFRMA_ALG_AEAD, cipher.Serialize())
	add(nl.XFRMA_REPLAY_ESN_VAL, (&nl.XfrmReplayStateEsn{BmpLen: replayWindow / 32, ReplayWindow: replayWindow}).Serialize())
	add(nl.XFRMA_MARK, (&nl.XfrmMark{Value: x.Mark.Value, Mask: x.Mark.Mask}).Serialize())
	add(nl.XFRMA_IF_ID, nl.Uint32Attr(uint32(x.Ifid)))
	if !s.inbound {
		add(nl.XFRMA_SA_EXTRA_FLAGS, nl.Uint32Attr(nl.XFRM_SA_XFLAG_DONT_ENCAP_DSCP)) // the core learns nothing of the customer's markings
		add(nl.XFRMA_SET_MARK, nl.Uint32Attr(tagMark(s.tag).Value))                   // a packet's tag is that of the SA that it has met
	}
	if _, err := request.Execute(unix.NETLINK_XFRM, 0); err != nil {
		return fmt.Errorf("adding an SA: %w", err)
	}
	return nil
}

func (k *Keeper) deleteSA(t *tunnel, s *sa) error {
	return gone(k.nl.XfrmStateDel(t.state(s)))
}
