package device

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"
	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"
)

// A userspace is a device of wireguard-go's.
type userspace struct {
	device *device.Device
	tun    *quietTUN
	bind   *vrfBind // nil in the provider's network
	index  int
}

func newUserspace(name string, vrf int) (*userspace, error) {
	t, err := openTUN(name)
	if err != nil {
		return nil, err
	}
	u, bind := &userspace{tun: t}, conn.NewStdNetBind()
	if vrf != 0 {
		u.bind = &vrfBind{vrf: vrf}
		bind = u.bind
	}
	u.device = device.NewDevice(t, bind, &device.Logger{
		Verbosef: device.DiscardLogf,
		// Anybody can cause these, by sending to the port.
		Errorf: func(format string, args ...any) {
			slog.Debug("wireguard-go", "device", name, "err", fmt.Sprintf(format, args...))
		},
	})
	return u, nil
}

// start opens the socket, unless it is open.
func (u *userspace) start(mtu int) error {
	if mtu != 0 && u.tun.mtu.Swap(int64(mtu)) != int64(mtu) {
		u.tun.announce(tun.EventMTUUpdate)
	}
	return u.device.Up()
}

// bindTo follows a VRF that has been made again.
func (u *userspace) bindTo(vrf int) error {
	if u.bind == nil || u.bind.vrf == vrf {
		return nil
	}
	u.bind.vrf = vrf
	return u.device.BindUpdate()
}

func (u *userspace) configure(c wgtypes.Config) error { return u.device.IpcSet(formatUAPI(c)) }

func (u *userspace) read() (State, error) {
	text, err := u.device.IpcGet()
	if err != nil {
		return State{}, err
	}
	return parseUAPI(text)
}

// A quietTUN tells wireguard-go only what we do to it. The library's own would have each
// device listen to the news of every other, and reopen its socket in any namespace.
type quietTUN struct {
	tun.Device
	mtu    atomic.Int64
	events chan tun.Event

	mu       sync.Mutex // wireguard-go closes it by itself if somebody deletes the device
	isClosed bool
}

// openTUN asks for no offloads, with which each device would hold 16 MB of buffers.
func openTUN(name string) (*quietTUN, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("/dev/net/tun: %w", err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	inner, _, err := tun.CreateUnmonitoredTUNFromFD(fd)
	if err != nil {
		return nil, err
	}
	t := &quietTUN{Device: inner, events: make(chan tun.Event, 1)}
	t.mtu.Store(device.DefaultMTU)
	return t, nil
}

func (t *quietTUN) MTU() (int, error)        { return int(t.mtu.Load()), nil }
func (t *quietTUN) Events() <-chan tun.Event { return t.events }

func (t *quietTUN) announce(e tun.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.isClosed {
		t.events <- e
	}
}

func (t *quietTUN) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.isClosed {
		close(t.events)
	}
	t.isClosed = true
	return t.Device.Close()
}
