package delegate

import (
	"context"
	"errors"
	"io"
	"syscall"

	"github.com/vns-router/vns/internal/api"
)

// Exec runs a command in a delegate's sandbox, and returns its status as a shell
// would. The command is killed if ctx ends first.
func (h *Host) Exec(ctx context.Context, p Place, command []string, stdin io.Reader, stdout, stderr io.Writer) (status int, err error) {
	d, err := h.find(p)
	if err != nil {
		return 0, err
	}
	d.mu.Lock()
	process, j, isIts := d.process, d.job, d.owner == p.VPN && d.status.State == api.Running
	d.mu.Unlock()
	if process == nil || j == nil || !isIts {
		return 0, errors.New("it is not running; see `vns delegate logs`")
	}
	cmd, release, err := process.Command(ctx, j.spec(), command)
	if err != nil {
		return 0, err
	}
	defer release()
	cmd.Stdout, cmd.Stderr = stdout, stderr
	// Wait would wait for the input to end, which a terminal's never does.
	input, err := cmd.StdinPipe()
	if err != nil {
		return 0, err
	}
	if err := cmd.Start(); errors.Is(err, syscall.EAGAIN) {
		return 0, errors.New("it has all the processes that it may; restart it")
	} else if err != nil {
		return 0, err
	}
	go func() {
		defer input.Close()
		_, _ = io.Copy(input, stdin) // the command need not read it all
	}()
	if err := cmd.Wait(); cmd.ProcessState == nil {
		return 0, err
	}
	if end := cmd.ProcessState.Sys().(syscall.WaitStatus); end.Signaled() {
		return 128 + int(end.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}
