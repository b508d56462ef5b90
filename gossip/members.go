package gossip

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

// rejoinEvery is how often missing members are called on. memberlist itself
// gives up on a member after 30 seconds, and would never heal a longer partition.
const rejoinEvery = time.Second

// AddressBook keeps the gossip addresses of the site's nodes across restarts, by their ids.
// LoadAddresses must return a map that is not nil, which [Members] then owns.
type AddressBook interface {
	LoadAddresses() (map[string]netip.AddrPort, error)
	SaveAddresses(map[string]netip.AddrPort) error
}

// MembersConfig describes one node's part in gossip.
type MembersConfig struct {
	Replica *Replica
	// Streams and Packets are bound to one port, which other nodes reach at Advertise.
	Streams   net.Listener
	Packets   net.PacketConn
	Advertise netip.AddrPort
	// The first of the Keys encrypts and authenticates all gossip. Any of them is accepted.
	// There must be at least one.
	Keys [][]byte
	// Join lists gossip addresses to call on until some node answers.
	Join []string
	// Site returns the site's id, or "" while it is not known. Nodes of another
	// site are turned away even if they have the key.
	Site   func() string
	Book   AddressBook
	Logger *slog.Logger
}

// Members tracks the site's nodes through memberlist, and has it carry the root
// digests by which replicas find out that they differ. It is safe for concurrent use.
//
// memberlist implements SWIM (Das, Gupta and Motivala, "SWIM: Scalable Weakly-consistent
// Infection-style Process Group Membership Protocol", 2002). In each period a node pings one
// other, and if no answer comes, asks a few more to try. If they fail too, that node is suspected,
// and is declared dead unless it refutes that in time. This is only a view of who is up and where:
// the catalog alone says who votes.
type Members struct {
	cfg    MembersConfig
	list   *memberlist.Memberlist
	queue  *memberlist.TransmitLimitedQueue
	cached atomic.Pointer[nodeSummary]
	// moved wakes publish to store the addresses.
	moved chan struct{}

	// lifetime ends at Close.
	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup

	// mu guards the maps. It is also held to end lifetime, so that no worker starts once Close waits.
	mu        sync.Mutex
	addresses map[string]netip.AddrPort // of every node ever seen
	alive     map[string]bool           // the ids of the nodes that are up
	calling   map[string]bool           // the addresses that are being called on
}

// StartMembers starts to gossip. [Members.Close] closes the sockets of the configuration.
func StartMembers(cfg MembersConfig) (*Members, error) {
	addresses, err := cfg.Book.LoadAddresses()
	if err != nil {
		return nil, err
	}
	keyring, err := memberlist.NewKeyring(cfg.Keys, cfg.Keys[0])
	if err != nil {
		return nil, err
	}

	m := &Members{
		cfg:       cfg,
		moved:     make(chan struct{}, 1),
		addresses: addresses,
		alive:     make(map[string]bool),
		calling:   make(map[string]bool),
	}
	m.queue = &memberlist.TransmitLimitedQueue{
		NumNodes:       func() int { return len(m.Alive()) },
		RetransmitMult: 3,
	}
	m.refreshSummary()

	settings := m.memberlistConfig(keyring)
	settings.Transport = newTransport(cfg)
	m.list, err = memberlist.Create(settings)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start gossip: %w", err), settings.Transport.Shutdown())
	}

	m.lifetime, m.stop = context.WithCancel(context.Background())
	m.workers.Go(m.rejoin)
	m.workers.Go(m.publish)
	return m, nil
}

func (m *Members) memberlistConfig(keyring *memberlist.Keyring) *memberlist.Config {
	settings := memberlist.DefaultLANConfig()
	settings.Name = m.cfg.Replica.id
	settings.BindPort = int(m.cfg.Advertise.Port())
	settings.Keyring = keyring
	settings.TCPTimeout = 3 * time.Second
	settings.DeadNodeReclaimTime = time.Millisecond // This lets a node come back at a new address.
	settings.Logger = log.New(debugWriter{m.cfg.Logger}, "", 0)

	callbacks := delegate{m}
	settings.Delegate = callbacks
	settings.Events = callbacks
	settings.Ping = callbacks
	settings.Alive = callbacks
	settings.Merge = callbacks
	return settings
}

// Close tells the others that this node is leaving, and stops.
func (m *Members) Close() error {
	m.mu.Lock()
	m.stop()
	m.mu.Unlock()
	defer m.workers.Wait()

	if err := m.list.Leave(500 * time.Millisecond); err != nil {
		m.cfg.Logger.Debug("the others may not have heard that this node left", "error", err)
	}
	return m.list.Shutdown()
}

// Alive returns the sorted ids of the nodes that gossip sees, this one among them.
func (m *Members) Alive() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.alive))
}

// Address returns the gossip address at which a node was last seen.
func (m *Members) Address(node string) (netip.AddrPort, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	address, known := m.addresses[node]
	return address, known
}

// Move notes the gossip address of a node, and reports whether it has changed.
//
// memberlist takes a new address for a node only once it has given the node up, which can
// take a minute. A caller that has heard from the node in another way need not wait for that.
func (m *Members) Move(node string, address netip.AddrPort) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.addresses[node] == address {
		return false
	}
	m.addresses[node] = address
	wake(m.moved)
	return true
}

// Call exchanges state with whichever node is at an address, in the background.
// It does nothing while an earlier call to that address is under way, or has just ended.
func (m *Members) Call(address string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.calling[address] || m.lifetime.Err() != nil {
		return
	}

	m.calling[address] = true
	m.workers.Go(func() {
		if _, err := m.list.Join([]string{address}); err != nil {
			m.cfg.Logger.Debug("no answer to gossip", "address", address, "error", err)
		}
		sleep(m.lifetime, rejoinEvery/10)

		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.calling, address)
	})
}

// rejoin calls on the missing members until Close. It begins with shorter pauses, since nodes often start together.
func (m *Members) rejoin() {
	pause := rejoinEvery / 5
	for m.lifetime.Err() == nil {
		for _, address := range m.missing() {
			m.Call(address)
		}
		sleep(m.lifetime, pause)
		pause = min(2*pause, rejoinEvery)
	}
}

// missing returns the addresses of the members that gossip does not see. Until this node knows
// its site, and while it sees no other node, the addresses of MembersConfig.Join are among them.
func (m *Members) missing() []string {
	view := m.cfg.Replica.catalog.View()
	knowsSite := len(view.Voters) > 0
	m.mu.Lock()
	defer m.mu.Unlock()

	var addresses []string
	if !knowsSite || len(m.alive) == 1 {
		addresses = slices.Clone(m.cfg.Join)
	}
	for node, address := range m.addresses {
		mayBeMember := !knowsSite || slices.Contains(view.Voters, node) || slices.Contains(view.NonVoters, node)
		if mayBeMember && !m.alive[node] {
			addresses = append(addresses, address.String())
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// publish does, until Close, what memberlist's callbacks must not wait for. It keeps the
// cached summary fresh, broadcasts it when the replica asks, and stores the addresses.
func (m *Members) publish() {
	const refreshEvery = 100 * time.Millisecond
	tick := time.NewTicker(refreshEvery)
	defer tick.Stop()

	// Working out the root costs a digest for each sketch that has changed, so under load it is done less often.
	var nextRefresh time.Time
	refresh := func() {
		began := time.Now()
		m.refreshSummary()
		nextRefresh = time.Now().Add(pauseAfter(began))
	}

	publishedSite := m.site()
	for {
		announcements := m.cfg.Replica.announcements
		if time.Now().Before(nextRefresh) {
			announcements = nil
		}

		select {
		case <-m.lifetime.Done():
			return
		case <-announcements:
			refresh()
			m.queue.QueueBroadcast(summaryBroadcast(m.summary()))
		case <-m.moved:
			m.saveAddresses()
		case <-tick.C:
			// A node that is alone has no one to tell.
			if m.site() == "" || len(m.Alive()) > 1 && time.Now().After(nextRefresh) {
				refresh()
			}
			publishedSite = m.publishSite(publishedSite)
		}
	}
}

// publishSite tells the other nodes the site's id, if it is not the one that they were last told.
// It returns the id that they have now, so that a failure is tried again.
func (m *Members) publishSite(published string) string {
	site := m.site()
	if site == published {
		return published
	}
	if err := m.list.UpdateNode(rejoinEvery); err != nil {
		return published
	}
	return site
}

func (m *Members) saveAddresses() {
	m.mu.Lock()
	addresses := maps.Clone(m.addresses)
	m.mu.Unlock()

	if err := m.cfg.Book.SaveAddresses(addresses); err != nil {
		m.cfg.Logger.Error("the addresses of the other nodes could not be stored", "error", err)
	}
}

// debugWriter passes memberlist's log lines on at the debug level.
type debugWriter struct{ logger *slog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	w.logger.Debug("gossip", "detail", string(line))
	return len(line), nil
}
