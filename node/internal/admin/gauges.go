package admin

import (
	"context"

	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// Gauges are the numbers that a node tells of itself, without asking any other. They name no set and no peer.
type Gauges struct {
	Sets, Peers       int
	Memory, MaxMemory int64
	SnapshotBytes     int
	// Evolving counts the windows and the sets with removals, by their trends.
	Evolving map[evolve.Trend]int

	HasLeader, IsLeader bool
	// Nodes are the members of the site, and NodesAlive those nodes that gossip sees.
	Nodes, NodesAlive int
	Level             int
	CatalogIndex      uint64

	// IsDamaged says that the node is being repaired, or that its catalog differs from the others'.
	IsDamaged     bool
	IsDiskFailing bool
	// Disk is the bytes in the data directory, and Room what its disk has left.
	Disk int64
	Room store.Usage
}

// Gauges returns the node's numbers as they are now.
func (c *Cluster) Gauges(ctx context.Context) Gauges {
	evolving := make(map[evolve.Trend]int)
	for trend, sets := range c.Trends(ctx, access.Node) {
		evolving[trend] = len(sets)
	}
	leader := c.Raft.Leader()
	return Gauges{
		Sets:          c.Catalog.SetCount(),
		Peers:         len(c.Catalog.Peers()),
		Memory:        c.Memory(),
		MaxMemory:     c.MaxMemory,
		SnapshotBytes: c.Catalog.SnapshotBytes(),
		Evolving:      evolving,
		HasLeader:     leader != "",
		IsLeader:      leader == c.NodeID,
		Nodes:         len(c.Catalog.Nodes()),
		NodesAlive:    len(c.Members.Alive()),
		Level:         c.Catalog.Level(),
		CatalogIndex:  c.Catalog.Index(),
		IsDamaged:     c.isDamaged(),
		IsDiskFailing: c.Disk.Failing() != nil,
		Disk:          c.Disk.Size(),
		Room:          c.Disk.Usage(),
	}
}

func (c *Cluster) isDamaged() bool { return c.Replica.Damaged() || c.Monitor.Diverged() }
