package monitor_test

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/internal/monitor"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

// The monitor under test is that of the node "self". Its catalog is at ownVersion, and remembers olderVersion.
var (
	olderVersion = consensus.Version{Index: 9, Digest: 900}
	ownVersion   = consensus.Version{Index: 10, Digest: 1000}
)

// No test opens a socket, so these are only names.
const (
	ownAddress = "127.0.0.1:1000"
	oldAddress = "127.0.0.1:2000"
	newAddress = "127.0.0.1:3000"
)

// A fakeSite is the catalog, the network and the addresses that a monitor sees.
type fakeSite struct {
	// mu guards all fields while a monitor may be greeting nodes in the background.
	mu        sync.Mutex
	members   consensus.Membership
	alive     []string
	addresses map[string]netip.AddrPort
	// answers has how each node answers. One that is missing refuses the connection.
	answers map[string]answer

	hellos       map[string][]rpc.Hello
	disconnected []string
}

type answer func(context.Context) (*rpc.Greeting, error)

// newSite returns a site with the given voters, of which none answers yet, and the monitor of "self".
func newSite(voters ...string) (*fakeSite, *monitor.Monitor) {
	s := &fakeSite{
		members:   consensus.Membership{Voters: voters},
		addresses: map[string]netip.AddrPort{"self": netip.MustParseAddrPort(ownAddress)},
		answers:   make(map[string]answer),
		hellos:    make(map[string][]rpc.Hello),
	}
	return s, monitor.New("self", s, s, s, slog.New(slog.DiscardHandler))
}

// healthy returns the greeting of a node of this release whose catalog is as that of "self".
func healthy() rpc.Greeting {
	return rpc.Greeting{Level: consensus.HighestLevel(), Index: ownVersion.Index, Digest: ownVersion.Digest}
}

func refuse(context.Context) (*rpc.Greeting, error) { return nil, errors.New("connection refused") }

func hang(ctx context.Context) (*rpc.Greeting, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func greetWith(g rpc.Greeting) answer {
	return func(context.Context) (*rpc.Greeting, error) { return &g, nil }
}

func (s *fakeSite) setAnswer(node string, a answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers[node] = a
}

func (s *fakeSite) setVoters(voters ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.members.Voters = voters
}

func (s *fakeSite) hellosTo(node string) []rpc.Hello {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.hellos[node])
}

func (s *fakeSite) Membership() (consensus.Membership, uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members, ownVersion.Index
}

func (s *fakeSite) Version() consensus.Version { return ownVersion }

func (s *fakeSite) Compare(theirs consensus.Version) (differs, known bool) {
	for _, ours := range []consensus.Version{olderVersion, ownVersion} {
		if ours.Index == theirs.Index {
			return ours != theirs, true
		}
	}
	return false, false
}

func (s *fakeSite) Hello(ctx context.Context, node string, h *rpc.Hello) (*rpc.Greeting, error) {
	s.mu.Lock()
	s.hellos[node] = append(s.hellos[node], *h)
	answer := s.answers[node]
	s.mu.Unlock()

	if answer == nil {
		return refuse(ctx)
	}
	return answer(ctx)
}

func (s *fakeSite) Disconnect(node string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disconnected = append(s.disconnected, node)
}

func (s *fakeSite) Alive() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.alive
}

func (s *fakeSite) Address(node string) (netip.AddrPort, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	address, known := s.addresses[node]
	return address, known
}

func (s *fakeSite) Move(node string, address netip.AddrPort) (isNews bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	isNews = s.addresses[node] != address
	s.addresses[node] = address
	return isNews
}
