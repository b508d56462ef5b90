package admin

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// A testNode has the catalog and the replica of a real site of one. It stands in for
// the [Raft], the [Monitor] and the [Members] of its cluster, which answer from its fields.
type testNode struct {
	*sitetest.Site
	cluster *Cluster

	leader      string
	isFollowing bool
	isTakenIn   bool
	isDiverged  bool
	diskFailure error
	usage       store.Usage
	trends      map[evolve.Trend][]string
	// others are the nodes that gossip sees, with their greetings. That of a silent node is nil.
	others map[string]*rpc.Greeting
}

// newNode returns a leader with which all is well.
func newNode(t *testing.T) *testNode {
	t.Helper()
	site := sitetest.New(t, sitetest.Options{})
	n := &testNode{Site: site, leader: site.NodeID, isFollowing: true, isTakenIn: true, others: make(map[string]*rpc.Greeting)}
	n.cluster = NewCluster(ClusterConfig{
		NodeID:    site.NodeID,
		Version:   "v1.2.3",
		Memory:    site.Loader.Memory,
		MaxMemory: 1 << 30,
		Catalog:   site.Catalog,
		Replica:   site.Replica,
		Raft:      n,
		Monitor:   n,
		Members:   n,
		Disk:      n,
		Identity:  func() string { return "identity" },
		Trends:    func(context.Context, access.Caller) map[evolve.Trend][]string { return n.trends },
	})
	return n
}

func (n *testNode) Failing() error { return n.diskFailure }

func (n *testNode) Usage() store.Usage { return n.usage }

func (*testNode) Size() int64 { return 12345 }

func (n *testNode) Leader() string { return n.leader }

func (n *testNode) Joined() bool { return true }

func (n *testNode) IsFollowing() bool { return n.isFollowing }

func (n *testNode) IsTakenIn(string, map[string]consensus.Health) bool { return n.isTakenIn }

func (n *testNode) Greet(_ context.Context, node string) *rpc.Greeting { return n.others[node] }

func (n *testNode) Answer(*rpc.Hello) *rpc.Greeting {
	return &rpc.Greeting{Node: n.NodeID, Index: n.Catalog.Index(), Level: consensus.HighestLevel(), Diverged: n.isDiverged}
}

func (n *testNode) Health() map[string]consensus.Health { return nil }

func (n *testNode) Diverged() bool { return n.isDiverged }

func (n *testNode) Address(string) (netip.AddrPort, bool) {
	return netip.MustParseAddrPort("192.0.2.1:7401"), true
}

func (n *testNode) Alive() []string { return append(slices.Collect(maps.Keys(n.others)), n.NodeID) }

// meet adds a healthy node that is not a member yet, and returns its greeting for the test to change.
func (n *testNode) meet(node string) *rpc.Greeting {
	n.others[node] = &rpc.Greeting{Node: node, Index: n.Catalog.Index(), Level: consensus.HighestLevel(), Time: time.Now()}
	return n.others[node]
}
