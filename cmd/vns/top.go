package main

import (
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"golang.org/x/term"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/rpc"
)

const (
	loadInterval = 2 * time.Second
	loadTimeout  = 5 * time.Second

	// Status asks every router, and waits for those that are dead.
	statusInterval = 3 * time.Second
	statusPace     = 100 * time.Millisecond // for each router
	statusTimeout  = 15 * time.Second
)

func topCommand() *cobra.Command {
	var asJSON bool
	cmd := action(&cobra.Command{
		Use:   "top [VPN]",
		Short: "Watch the busiest links and VPNs, live",
		Long: `Shows the network's health, its busiest links, and each VPN's use of its guarantees;
or one VPN's virtual links and classes. Arrows or j and k move, enter opens a VPN,
esc goes back, s changes the order, and q quits. Off a terminal it prints one frame.`,
		Example:           "  vns top\n  vns top acme\n  vns top --json",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: new(target).completeNames(),
	}, func(ctx context.Context, c *api.Client, args []string) (err error) {
		request := &api.LoadRequest{Vpn: norm.NFC.String(strings.Join(args, "")), Totals: true}
		view := &report.Top{VPN: request.Vpn}
		if view.Load, err = c.Load(ctx, request); err != nil {
			return err
		} else if view.VPN == "" && view.Load.VirtualLinks != nil { // a tenant has only the one
			view.VPN = view.Load.Vpns[0].Vpn
		}
		if !asJSON && isTerminal(os.Stdin) && isTerminal(os.Stdout) && os.Getenv("TERM") != "dumb" {
			return watch(ctx, c, view)
		}
		// Load doesn't wait for slow routers. Status does, so by then they have answered both.
		if view.Status, err = c.Status(ctx, &api.StatusRequest{}); err != nil {
			return err
		} else if view.Load, err = c.Load(ctx, request); err != nil {
			return err
		} else if asJSON {
			return view.PrintJSON(os.Stdout)
		}
		return view.Print(os.Stdout)
	})
	addJSONFlag(cmd, &asJSON)
	return cmd
}

// An update is an answer, which changes the view in the goroutine that draws it.
type update func(*report.Top) error

// watch draws the view until the user quits, or the controller refuses for good.
func watch(ctx context.Context, c *api.Client, view *report.Top) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP, syscall.SIGQUIT)
	defer stop()
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGWINCH, syscall.SIGTSTP, syscall.SIGCONT)
	defer signal.Stop(signals)
	var s screen
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()

	keys, updates := make(chan report.Key), make(chan update)
	go readKeys(keys)
	go pollStatus(ctx, c, updates)
	follow := func(vpn string) context.CancelFunc {
		ctx, cancel := context.WithCancel(ctx)
		go pollLoad(ctx, c, vpn, updates)
		return cancel
	}
	open, unfollow := view.VPN, follow(view.VPN)
	for {
		if err := s.draw(view); err != nil {
			return err
		}
		var err error
		select {
		case <-ctx.Done():
			return nil
		case apply := <-updates:
			err = apply(view)
		case got := <-signals:
			switch got {
			case syscall.SIGTSTP:
				err = s.suspend()
			case syscall.SIGCONT:
				err = s.enter()
			}
		case k, ok := <-keys:
			if !ok || k == quit {
				return nil
			} else if k == suspend {
				err = s.suspend()
			}
			view.Press(k)
		}
		if err != nil {
			return err
		} else if view.VPN != open {
			unfollow()
			open, unfollow = view.VPN, follow(view.VPN)
		}
	}
}

// keepAsking sends what ask returns, and asks again after the time that it says, until ctx ends.
func keepAsking(ctx context.Context, timeout time.Duration, updates chan<- update, ask func(context.Context) (update, time.Duration)) {
	for {
		call, cancel := context.WithTimeout(ctx, timeout)
		u, pause := ask(call)
		if cancel(); ctx.Err() != nil {
			return
		}
		select {
		case <-ctx.Done():
		case updates <- u:
			time.Sleep(pause)
		}
	}
}

func pollStatus(ctx context.Context, c *api.Client, updates chan<- update) {
	keepAsking(ctx, statusTimeout, updates, func(ctx context.Context) (update, time.Duration) {
		status, err := c.Status(ctx, &api.StatusRequest{})
		return func(view *report.Top) error {
			if err == nil { // Load fails too, and sooner
				view.Status = status
			}
			return nil
		}, max(statusInterval, statusPace*time.Duration(len(status.GetRouters())))
	})
}

func pollLoad(ctx context.Context, c *api.Client, vpn string, updates chan<- update) {
	last := time.Now()
	keepAsking(ctx, loadTimeout, updates, func(ctx context.Context) (update, time.Duration) {
		load, err := c.Load(ctx, &api.LoadRequest{Vpn: vpn, Totals: true})
		if err == nil {
			last = time.Now()
		}
		since := last.Format(time.TimeOnly)
		return func(view *report.Top) error {
			switch code := connect.CodeOf(err); {
			case view.VPN != vpn:
			case err == nil:
				view.Load, view.Problem = load, ""
			case code == connect.CodeUnauthenticated || code == connect.CodePermissionDenied:
				return err
			case rpc.Refused(err) && code != connect.CodeUnavailable:
				view.Problem = "No figures since " + since + ": " + rpc.Reason(err)
			default:
				view.Problem = "The controller has not answered since " + since + "; still trying."
			}
			return nil
		}, loadInterval
	})
}

// A screen is the terminal, while it shows a view.
type screen struct{ saved *term.State }

func (s *screen) enter() error {
	state, err := term.MakeRaw(int(os.Stdin.Fd()))
	if err != nil {
		return err
	} else if s.saved == nil {
		s.saved = state
	}
	_, err = os.Stdout.WriteString("\x1b[?1049h\x1b[?25l\x1b[?7l") // the other screen, no cursor, no wrapping
	return err
}

// leave can do nothing about a terminal that has gone.
func (s *screen) leave() {
	_, _ = os.Stdout.WriteString("\x1b[?7h\x1b[?25h\x1b[?1049l")
	_ = term.Restore(int(os.Stdin.Fd()), s.saved)
}

// suspend returns once the shell has let the program go on.
func (s *screen) suspend() error {
	s.leave()
	resumed := make(chan os.Signal, 1)
	signal.Notify(resumed, syscall.SIGCONT)
	defer signal.Stop(resumed)
	if err := syscall.Kill(os.Getpid(), syscall.SIGSTOP); err != nil {
		return err
	}
	<-resumed
	return s.enter()
}

func (s *screen) draw(view *report.Top) error {
	width, height, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil || width == 0 || height == 0 { // a serial line has no size
		width, height = 80, 24
	}
	_, err = os.Stdout.WriteString("\x1b[H\x1b[K" + strings.Join(view.Screen(width, height, os.Getenv("NO_COLOR") == ""), "\r\n\x1b[K"))
	return err
}

const quit, suspend report.Key = "quit", "suspend"

// keyNames has escape sequences by their ends.
var keyNames = map[string]report.Key{
	"q": quit, "\x03": quit, "\x04": quit, "\x1c": quit, "\x1a": suspend, "s": "s",
	"k": report.Up, "[A": report.Up, "j": report.Down, "[B": report.Down,
	"b": report.PageUp, "[5~": report.PageUp, " ": report.PageDown, "[6~": report.PageDown,
	"g": report.Home, "[H": report.Home, "[1~": report.Home, "G": report.End, "[F": report.End, "[4~": report.End,
	"\r": report.Open, "\n": report.Open, "l": report.Open, "[C": report.Open,
	"\x1b": report.Back, "\x7f": report.Back, "h": report.Back, "[D": report.Back,
}

func readKeys(keys chan<- report.Key) {
	defer close(keys)
	for typed := make([]byte, 256); ; {
		n, err := os.Stdin.Read(typed)
		if err != nil {
			return
		}
		for _, k := range parseKeys(string(typed[:n])) {
			keys <- k
		}
	}
}

// parseKeys passes over those that mean nothing here.
func parseKeys(typed string) (keys []report.Key) {
	for typed != "" {
		name, size := typed[:1], 1
		if strings.HasPrefix(typed, "\x1b[") || strings.HasPrefix(typed, "\x1bO") {
			size = min(len(typed)-len(strings.TrimLeft(typed[2:], "0123456789;"))+1, len(typed))
			name = "[" + typed[2:size]
		}
		if typed = typed[size:]; keyNames[name] != "" {
			keys = append(keys, keyNames[name])
		}
	}
	return keys
}
