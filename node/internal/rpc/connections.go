package rpc

import (
	"net"
	"sync"
)

// connections tracks the connections that this node has opened to others, so that those to one
// node can be closed. The zero value is ready for use.
type connections struct {
	// mu guards open.
	mu   sync.Mutex
	open map[*trackedConn]struct{}
}

// A trackedConn takes itself off its owner's list when it is closed.
type trackedConn struct {
	net.Conn
	node  string
	owner *connections
}

func (c *connections) track(node string, conn net.Conn) net.Conn {
	tracked := &trackedConn{Conn: conn, node: node, owner: c}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		c.open = make(map[*trackedConn]struct{})
	}
	c.open[tracked] = struct{}{}
	return tracked
}

func (t *trackedConn) Close() error {
	t.owner.mu.Lock()
	delete(t.owner.open, t)
	t.owner.mu.Unlock()
	return t.Conn.Close()
}

// closeIf closes the connections to some nodes. It does so outside the lock, which Close takes.
func (c *connections) closeIf(isChosen func(node string) bool) {
	var closing []*trackedConn
	c.mu.Lock()
	for conn := range c.open {
		if isChosen(conn.node) {
			closing = append(closing, conn)
		}
	}
	c.mu.Unlock()
	for _, conn := range closing {
		_ = conn.Close() // Whoever uses it gets the error.
	}
}
