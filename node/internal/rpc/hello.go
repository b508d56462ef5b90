package rpc

import (
	"context"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

// A Hello asks a node about itself. Nodes of every level read it, and pass over the fields that they do not know.
type Hello struct {
	// Founder, if set, is a node that wants to start a site. It asks for a promise to join that site and no other.
	Founder string `msgpack:"founder"`
	// From is the id of the node that asks.
	From string `msgpack:"from"`
	// Address is the gossip address of the node that asks, and Catalog its catalog's version. Either may be empty.
	Address string            `msgpack:"address"`
	Catalog consensus.Version `msgpack:"catalog"`
	// SkipsRoot says that the asker has no use for [Greeting.Root], which costs a digest of each sketch that has changed.
	SkipsRoot bool `msgpack:"skips_root,omitempty"`
}

// A Greeting answers a [Hello].
type Greeting struct {
	Node string `msgpack:"node"`
	// Joined says that the node has been part of a site.
	Joined bool `msgpack:"joined"`
	// Promised says that the node gives the promise that [Hello.Founder] asks for.
	Promised bool `msgpack:"promised"`
	// Index is how far its catalog has come, and Root is the digest of all its sketches.
	Index uint64        `msgpack:"index"`
	Root  gossip.Digest `msgpack:"root"`
	// Time is the node's clock.
	Time time.Time `msgpack:"time"`
	// Damaged says that the node has lost sketches, and is not repaired yet.
	Damaged bool `msgpack:"damaged"`
	// Failing is why the node's last write to disk failed, if it did.
	Failing string `msgpack:"failing"`
	// Expelled says that the node which asks was removed from the site.
	Expelled bool `msgpack:"expelled"`

	// A node of the first level sends none of the fields below.

	// Version names the node's program, and Level is the highest site level that it understands.
	Version string `msgpack:"version"`
	Level   int    `msgpack:"level"`
	// Digest is the digest of its catalog at Index.
	Digest uint64 `msgpack:"digest"`
	// Disagrees says that the asker's catalog differs from what this node's was at the same index.
	Disagrees bool `msgpack:"disagrees"`
	// DiskFree is the bytes left on its disk. DiskLow says that those are few, and DiskFull that it refuses sketches.
	DiskFree int64 `msgpack:"disk_free"`
	DiskLow  bool  `msgpack:"disk_low"`
	DiskFull bool  `msgpack:"disk_full"`
	// Diverged says that its catalog differs from that of the other voters.
	Diverged bool `msgpack:"diverged"`
	// TakenIn says that the asker has finished joining: it is a member, and a voter if it is to be one.
	TakenIn bool `msgpack:"taken_in,omitempty"`
	// Reached has the gossip addresses at which other nodes have just answered this node, by their ids.
	Reached map[string]string `msgpack:"reached"`
}

// firstRelease is the version of the nodes that do not tell theirs.
const firstRelease = "ca19872"

// Hello greets a node.
func (m *Mesh) Hello(ctx context.Context, node string, h *Hello) (*Greeting, error) {
	g, err := hello.call(ctx, m.byID, node, h)
	if err != nil {
		return nil, err
	}
	if g.Level == 0 {
		g.Version = firstRelease
		g.Level = consensus.FirstLevel
	}
	return g, nil
}

// HelloAt greets whichever node is at an address. Its error may be [ErrWrongSecret].
func (m *Mesh) HelloAt(ctx context.Context, address string) (*Greeting, error) {
	return hello.call(ctx, m.byAddress, address, &Hello{})
}
