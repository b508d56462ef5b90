// Package admin has the operations that run a site: the health and the members of its
// cluster ([Cluster]), the rotation of its seeds ([Rotation]), and its backups ([Backups]).
package admin

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/port"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// Raft is what a [Cluster] asks of a [*consensus.Raft].
type Raft interface {
	Leader() string
	Joined() bool
	IsFollowing() bool
	IsTakenIn(node string, health map[string]consensus.Health) bool
}

// Monitor is what a [Cluster] asks of a monitor.Monitor, which keeps in touch with the other nodes.
type Monitor interface {
	// Greet returns nil for a node that does not answer.
	Greet(ctx context.Context, node string) *rpc.Greeting
	Answer(*rpc.Hello) *rpc.Greeting
	Health() map[string]consensus.Health
	Diverged() bool
}

// Members is what a [Cluster] asks of a [*gossip.Members].
type Members interface {
	port.Members
	Alive() []string
}

// Disk is what a [Cluster] asks of a [*store.Store].
type Disk interface {
	// Failing returns why this node's last write to its disk failed, or nil.
	Failing() error
	Usage() store.Usage
	// Size returns the bytes in the data directory.
	Size() int64
}

// ClusterConfig has what a [Cluster] uses.
type ClusterConfig struct {
	NodeID string
	// Version names this node's program.
	Version string
	// Memory returns the bytes of the sketches that are kept in memory, of at most MaxMemory.
	Memory    func() int64
	MaxMemory int64

	Catalog *catalog.Catalog
	Replica *gossip.Replica
	Raft    Raft
	Monitor Monitor
	Members Members
	Disk    Disk
	// Identity returns what peers know the site by.
	Identity func() string
	// Trends returns the names of the sets that change over time, by their trends.
	Trends func(context.Context, access.Caller) map[evolve.Trend][]string
}

// A Cluster is the site's nodes, as one of them sees them. It is safe for concurrent use.
type Cluster struct {
	ClusterConfig
	// wasTakenIn stays set, so that a later change of the members does not make every node unready.
	wasTakenIn atomic.Bool
}

// NewCluster returns the cluster of a node.
func NewCluster(cfg ClusterConfig) *Cluster { return &Cluster{ClusterConfig: cfg} }

// Greeting answers another node's hello with how this node is, and what it knows of that one.
func (c *Cluster) Greeting(hello *rpc.Hello) *rpc.Greeting {
	g := c.Monitor.Answer(hello)
	g.Version = c.Version
	g.Time = time.Now()
	g.Joined = c.Raft.Joined()
	if !hello.SkipsRoot {
		g.Root = c.Replica.Root()
	}
	g.Damaged = c.Replica.Damaged()
	if err := c.Disk.Failing(); err != nil {
		g.Failing = err.Error()
	}
	usage := c.Disk.Usage()
	g.DiskFree = usage.Free
	g.DiskLow = usage.IsLow
	g.DiskFull = usage.IsFull

	g.Expelled = c.hasRemoved(hello.From)
	g.TakenIn = c.Raft.IsTakenIn(hello.From, c.Monitor.Health())
	return g
}

// greet returns nil if a node, which may be this one, does not answer.
func (c *Cluster) greet(ctx context.Context, node string) *rpc.Greeting {
	if node == c.NodeID {
		return c.Greeting(&rpc.Hello{From: node})
	}
	return c.Monitor.Greet(ctx, node)
}

// greetAll greets some nodes at once.
func (c *Cluster) greetAll(ctx context.Context, nodes []string) []*rpc.Greeting {
	greetings := make([]*rpc.Greeting, len(nodes))
	var greeting sync.WaitGroup
	for i, node := range nodes {
		greeting.Go(func() { greetings[i] = c.greet(ctx, node) })
	}
	greeting.Wait()
	return greetings
}
