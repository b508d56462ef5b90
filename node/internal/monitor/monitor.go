// Package monitor has a node greet the others of its site every second. From the answers it
// knows which are up, where they are, which site level they understand, whether they have room,
// and whether its own catalog agrees with theirs.
package monitor

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

const (
	// Timeout is how long a node may take to answer, and still count as up.
	Timeout = 1500 * time.Millisecond
	// greetEvery is how often a node that answers is greeted.
	greetEvery = time.Second
	// retryEvery is how often a node that does not answer is greeted.
	retryEvery = 250 * time.Millisecond
)

// Catalog is what a monitor needs of this node's catalog.
type Catalog interface {
	Membership() (m consensus.Membership, index uint64)
	Version() consensus.Version
	Compare(theirs consensus.Version) (differs, known bool)
}

// Network carries greetings.
type Network interface {
	Hello(ctx context.Context, node string, h *rpc.Hello) (*rpc.Greeting, error)
	// Disconnect closes the connections to a node's old address.
	Disconnect(node string)
}

// Addresses is what gossip knows of the nodes.
type Addresses interface {
	Alive() []string
	Address(node string) (netip.AddrPort, bool)
	Move(node string, address netip.AddrPort) (isNews bool)
}

// A Monitor is the [consensus.Monitor] of one node. It is safe for concurrent use.
type Monitor struct {
	self      string
	catalog   Catalog
	network   Network
	addresses Addresses
	logger    *slog.Logger

	// lacksRoom says that a voter's disk is full, and that the others which answer make no majority.
	lacksRoom atomic.Bool

	// mu guards nodes, the states in it, and diverged.
	mu    sync.Mutex
	nodes map[string]*nodeState
	// diverged says that this node's catalog has differed from that of a majority. It stays set, since
	// sketches may have been stored under the wrong set ids, even if the catalogs come to agree.
	diverged bool
}

// nodeState is what was last heard of one node.
type nodeState struct {
	// greeting is nil if the node did not answer.
	greeting *rpc.Greeting
	// heard is when it last answered, or else when the monitor first learnt of it.
	heard time.Time
	// asked is when the latest of the finished calls to it began.
	asked time.Time
	// isBeingAsked says that Run has a call to it under way.
	isBeingAsked bool
	// disagrees says that its catalog differed from this node's, when they were last compared.
	disagrees bool
}

// New returns the monitor of the node with the id self.
func New(self string, catalog Catalog, network Network, addresses Addresses, logger *slog.Logger) *Monitor {
	return &Monitor{
		self:      self,
		catalog:   catalog,
		network:   network,
		addresses: addresses,
		logger:    logger,
		nodes:     make(map[string]*nodeState),
	}
}

// others returns the members, and the nodes that gossip has found, without this one.
func (m *Monitor) others() []string {
	members, _ := m.catalog.Membership()
	nodes := slices.Concat(members.Voters, members.NonVoters, m.addresses.Alive())
	slices.Sort(nodes)
	return slices.DeleteFunc(slices.Compact(nodes), func(node string) bool { return node == m.self })
}

// Run greets each node when it is due, until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	var asking sync.WaitGroup
	defer asking.Wait()
	tick := time.NewTicker(retryEvery / 5)
	defer tick.Stop()
	for {
		m.noteRoom()
		for _, node := range m.takeDue(m.others()) {
			asking.Go(func() {
				m.greet(ctx, node, &rpc.Hello{SkipsRoot: true})
				m.mu.Lock()
				defer m.mu.Unlock()
				m.stateOf(node).isBeingAsked = false
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// takeDue returns those of the nodes that are to be greeted now, and marks them as being asked.
// It forgets any node that is not in the list.
func (m *Monitor) takeDue(nodes []string) (due []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for node := range m.nodes {
		if !slices.Contains(nodes, node) {
			delete(m.nodes, node)
		}
	}

	for _, node := range nodes {
		state := m.stateOf(node)
		pause := greetEvery
		if state.greeting == nil {
			pause = retryEvery
		}
		if !state.isBeingAsked && time.Since(state.asked) >= pause {
			state.isBeingAsked = true
			due = append(due, node)
		}
	}
	return due
}

// stateOf returns the entry of a node, which it makes if need be. The caller holds mu.
func (m *Monitor) stateOf(node string) *nodeState {
	if m.nodes[node] == nil {
		m.nodes[node] = &nodeState{heard: time.Now()}
	}
	return m.nodes[node]
}

// Greet asks another node about itself. It returns nil if the node does not answer in time.
func (m *Monitor) Greet(ctx context.Context, node string) *rpc.Greeting {
	return m.greet(ctx, node, &rpc.Hello{})
}

// greet fills in what a hello says of this node, and sends it.
func (m *Monitor) greet(ctx context.Context, node string, hello *rpc.Hello) *rpc.Greeting {
	began := time.Now()
	own, _ := m.addresses.Address(m.self)
	hello.From = m.self
	hello.Address = own.String()
	hello.Catalog = m.catalog.Version()

	callCtx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	g, err := m.network.Hello(callCtx, node, hello)
	if err != nil {
		g = nil
	}
	if g == nil && ctx.Err() != nil {
		return nil // The caller has given up, which says nothing of the node.
	}

	m.record(node, began, g)
	if g != nil {
		m.compareCatalogs(node, g)
		m.learnAddresses(g.Reached)
	}
	return g
}

// record keeps the outcome of a call that began at some time: a greeting, or nil for none.
func (m *Monitor) record(node string, began time.Time, g *rpc.Greeting) {
	m.mu.Lock()
	defer m.mu.Unlock()
	state := m.stateOf(node)
	if began.Before(state.asked) {
		return // A later call has ended already, and its outcome stands.
	}
	state.asked = began
	state.greeting = g
	if g != nil {
		state.heard = time.Now()
	}
}

// Health implements [consensus.Monitor]. It returns what was last heard of each node, and asks none.
func (m *Monitor) Health() map[string]consensus.Health {
	health := map[string]consensus.Health{
		m.self: {Up: true, Level: consensus.HighestLevel(), Address: m.addressOf(m.self)},
	}
	others := m.others()

	m.mu.Lock()
	defer m.mu.Unlock()
	for _, node := range others {
		state := m.stateOf(node)
		h := consensus.Health{Address: m.addressOf(node), Silent: time.Since(state.heard)}
		if g := state.greeting; g != nil {
			h.Up = true
			h.Silent = 0
			h.Level = g.Level
			h.Unfit = g.Damaged || g.Diverged || g.Failing != "" || g.DiskFull
		}
		health[node] = h
	}
	return health
}

// addressOf returns a node's gossip address, or "" if that is not known.
func (m *Monitor) addressOf(node string) string {
	if address, known := m.addresses.Address(node); known {
		return address.String()
	}
	return ""
}

// Poll implements [consensus.Monitor]. It greets every node now, and then returns their health.
func (m *Monitor) Poll(ctx context.Context) map[string]consensus.Health {
	var asking sync.WaitGroup
	for _, node := range m.others() {
		asking.Go(func() { m.Greet(ctx, node) })
	}
	asking.Wait()
	return m.Health()
}
