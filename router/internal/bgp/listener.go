package bgp

import (
	"fmt"
	"sync"
	"time"

	gobgp "github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/vns-router/vns/router/internal/wake"
)

// A listener takes one peer's events to its session.
type listener struct {
	*session
	excess chan string
	ended  wake.Alarm

	turn    sync.Mutex
	closed  bool
	grace   time.Duration // that the neighbour asked for
	verdict string        // of the last notification
}

func (l *listener) close() {
	l.turn.Lock()
	defer l.turn.Unlock()
	l.closed = true
}

func (l *listener) abused(how string) {
	l.turn.Lock()
	defer l.turn.Unlock()
	l.refuse(how)
}

func (l *listener) refuse(excess string) {
	if !l.closed {
		l.closed = true
		l.excess <- excess
	}
}

func (l *listener) updated(paths []*apiutil.Path, _ time.Time) {
	l.turn.Lock()
	defer l.turn.Unlock()
	if l.closed {
		return
	}
	if excess := l.rib.take(l.neighbour, l.decode(paths)); excess != "" {
		l.refuse(excess)
	}
}

func (l *listener) heardOut(*apiutil.Path, time.Time) {
	l.turn.Lock()
	defer l.turn.Unlock()
	if !l.closed {
		l.keepStale(0)
	}
}

func (l *listener) stateChanged(e *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
	l.turn.Lock()
	defer l.turn.Unlock()
	state := e.Peer.State
	wasUp, _ := l.state()
	switch isUp := state.SessionState == packet.BGP_FSM_ESTABLISHED; {
	case l.closed:
		l.ended.Ring()
	case isUp:
		l.grace, l.verdict = l.peering.grace(state.RemoteCap), ""
		l.setState(true, "")
	case !wasUp:
	case l.verdict != "": // GoBGP would wait for a neighbour that has fallen silent, too
		l.lose(l.verdict)
	case l.grace > 0 && state.DisconnectReason == gobgp.PeerState_DISCONNECT_REASON_GRACEFUL_RESTART:
		l.rib.age(l.neighbour)
		l.keepStale(l.grace)
		l.setState(false, "the neighbour is restarting")
	default:
		l.lose("the neighbour closed the connection")
	}
}

// notified leaves out any text that came along, which the neighbour could fill with anything.
func (l *listener) notified(sent bool, code, subcode uint8) {
	l.turn.Lock()
	defer l.turn.Unlock()
	what := packet.NewNotificationErrorCode(code, subcode).String()
	switch isBadAS := code == packet.BGP_ERROR_OPEN_MESSAGE_ERROR && subcode == packet.BGP_ERROR_SUB_BAD_PEER_AS; {
	case l.closed, code == packet.BGP_ERROR_CEASE && subcode == packet.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION:
		return
	case sent && isBadAS:
		l.verdict = fmt.Sprintf("the neighbour's AS is not %d", l.AS)
	case isBadAS:
		l.verdict = fmt.Sprintf("the neighbour expects another AS than %d", l.LocalAS)
	case sent && code == packet.BGP_ERROR_HOLD_TIMER_EXPIRED:
		l.verdict = "the neighbour fell silent"
	case sent:
		l.verdict = "the node ended it with " + what
	default:
		l.verdict = "the neighbour ended it with " + what
	}
	if up, _ := l.state(); !up {
		l.setState(false, l.verdict)
	}
}
