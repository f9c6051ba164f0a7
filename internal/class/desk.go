package class

import "net/netip"

// A Desk takes one node's requests for classes, whoever makes them. It is safe for concurrent use.
type Desk interface {
	// Book returns the node and its classes as they are now, not to be modified.
	Book() *Book
	// Put is [Book.Put]. The class takes effect a little later.
	Put(Added) (Added, error)
	// Remove is [Book.Remove].
	Remove(path string)
	// Awaited says what keeps a class from being in force as it was last put, if anything.
	Awaited(path string) error
	// Toward returns the virtual links over which the node routes an address.
	Toward(netip.Addr) []uint16
}
