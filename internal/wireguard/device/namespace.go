package device

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

const threadNamespace = "/proc/thread-self/ns/net"

// A namespace lets sockets and tuns be opened long after Open, from any goroutine.
type namespace struct {
	file *os.File
	info os.FileInfo
}

func currentNamespace() (*namespace, error) {
	file, err := os.Open(threadNamespace)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return &namespace{file, info}, nil
}

func (n *namespace) close() { _ = n.file.Close() }

func (n *namespace) do(f func() error) error {
	if here, err := os.Stat(threadNamespace); err == nil && os.SameFile(here, n.info) {
		return f()
	}
	return kernel.OnDoomedThread(func() error {
		if err := unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET); err != nil {
			return err
		}
		return f()
	})
}
