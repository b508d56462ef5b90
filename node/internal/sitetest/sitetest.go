// Package sitetest gives tests of operations a site of one node, in their own process and with no network.
package sitetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/keyring"
	"github.com/hllmesh/hllmesh/node/internal/read"
	"github.com/hllmesh/hllmesh/node/internal/sets"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
	"github.com/hllmesh/hllmesh/node/internal/write"
	"github.com/hllmesh/hllmesh/node/query"
	"github.com/hllmesh/hllmesh/seeds"
)

// Options change a site. The zero value gives the usual one.
type Options struct {
	// Key is the site's, from which its seeds follow. It is the same in every run, and so are the estimates.
	Key seeds.Key
	// StaysAtFirstLevel keeps the site as it is while some node runs the first release.
	StaysAtFirstLevel bool
	// MaxMemory is 1 GiB by default.
	MaxMemory int64
	// Limits are those of the site's loader.
	Limits sketches.Limits
}

// A Site has a real catalog, Raft, replica and disk, and the operations that a test needs to fill it.
type Site struct {
	NodeID  string
	Store   *store.Store
	Catalog *catalog.Catalog
	Raft    *consensus.Raft
	Replica *gossip.Replica
	Keyring *keyring.Keyring
	Loader  *sketches.Loader

	Reader   *read.Reader
	Timeline *timeline.Timeline
	Sets     *sets.Sets
	Writer   *write.Writer

	// BeforePropose, if not nil, sees each command of an operation first. It can make another change
	// come before that one, through Raft, or fail the command by returning an error.
	BeforePropose func(consensus.Command) error
	// NoRoom, if not nil, is why the disk has no room for writes.
	NoRoom error
	// Clock is what the site's one voter takes for the time.
	Clock func() time.Time
}

// New starts a site, which lasts until the test ends.
func New(t testing.TB, options Options) *Site {
	t.Helper()
	if options.MaxMemory == 0 {
		options.MaxMemory = 1 << 30
	}
	logger := slog.New(slog.DiscardHandler)
	dir := t.TempDir()
	disk, err := store.Open(dir, logger)
	Check(t, err)
	t.Cleanup(func() { Check(t, disk.Close()) })
	local, err := consensus.LoadCatalog(disk)
	Check(t, err)

	s := &Site{NodeID: disk.NodeID(), Store: disk, Clock: time.Now}
	s.Replica, err = gossip.Open(gossip.Config{
		NodeID:     s.NodeID,
		Catalog:    sketches.Directory{Catalog: local},
		Storage:    disk,
		Logger:     logger,
		CacheBytes: options.MaxMemory,
	})
	Check(t, err)
	t.Cleanup(s.Replica.Close)
	s.Loader = sketches.NewLoader(local, s.Replica, cmp.Or(options.Limits, sketches.LimitsOf(1<<30)), logger)
	s.Raft, err = consensus.Open(consensus.Config{NodeID: s.NodeID, Dir: dir, Catalog: local, Network: newNoNetwork(), Logger: logger})
	Check(t, err)
	t.Cleanup(func() { Check(t, s.Raft.Close()) })
	s.found(t, options)

	s.Catalog = catalog.New(local, hookedRaft{s}, s.Replica, func(context.Context, string) time.Time { return s.Clock() })
	s.Keyring = keyring.New(s.Catalog)
	s.Reader = read.New(s.Catalog, s.Keyring, s.Loader, func(access.Caller) query.Peers { return nil })
	s.Timeline = timeline.New(s.Catalog, s.Loader, s.Replica)
	s.Sets = sets.New(s.Catalog, s.Keyring, s.Reader)
	s.Writer = write.New(write.Config{
		Catalog:     s.Catalog,
		Keyring:     s.Keyring,
		Replica:     s.Replica,
		Loader:      s.Loader,
		Reader:      s.Reader,
		Timeline:    s.Timeline,
		CounterName: disk.Writer,
		CheckRoom:   func(api.Consistency) error { return s.NoRoom },
		MaxMemory:   options.MaxMemory,
	})
	return s
}

func (s *Site) found(t testing.TB, options Options) {
	t.Helper()
	Check(t, s.Raft.Bootstrap([]string{s.NodeID}))
	s.Propose(t, consensus.Command{Found: &consensus.InitSite{ID: "test", Key: options.Key.Derive("site")}})
	if !options.StaysAtFirstLevel {
		s.Propose(t, consensus.Command{Raise: &consensus.Raise{Level: consensus.HighestLevel(), Members: []string{s.NodeID}}})
	}
}

// Propose changes the catalog as another node would, unseen by [Site.BeforePropose].
func (s *Site) Propose(t testing.TB, command consensus.Command) {
	t.Helper()
	Check(t, s.Raft.Propose(t.Context(), command))
}

// Add adds tokens to a set, which it makes in the given shape if it is missing.
func (s *Site) Add(t testing.TB, set string, shape api.Shape, tokens ...string) {
	t.Helper()
	_, err := s.Writer.Add(t.Context(), access.Node, api.AddRequest{Sets: api.TokensBySet{set: tokens}, Shape: shape})
	Check(t, err)
}

// Count returns the estimate of an expression. For a few tokens it rounds to the exact number.
func (s *Site) Count(t testing.TB, expression string) float64 {
	t.Helper()
	counts, err := s.Reader.Engine(access.Node).Count(t.Context(), api.Expressions{Expressions: []string{expression}})
	Check(t, err)
	return counts.Results[0].Value
}

// Numbered returns the tokens for the numbers from first up to, but not including, end.
func Numbered(first, end int) []string {
	var tokens []string
	for i := first; i < end; i++ {
		tokens = append(tokens, fmt.Sprint(i))
	}
	return tokens
}

type hookedRaft struct{ site *Site }

func (h hookedRaft) Propose(ctx context.Context, command consensus.Command) error {
	if h.site.BeforePropose != nil {
		if err := h.site.BeforePropose(command); err != nil {
			return err
		}
	}
	return h.site.Raft.Propose(ctx, command)
}

var errNoNetwork = errors.New("a site of one has no other node")

// noNetwork is the [consensus.Network] of a node that has no one to call, and that no one calls.
type noNetwork struct {
	closed chan struct{}
	close  func()
}

func newNoNetwork() *noNetwork {
	closed := make(chan struct{})
	return &noNetwork{closed: closed, close: sync.OnceFunc(func() { close(closed) })}
}

func (n *noNetwork) Accept() (net.Conn, error) {
	<-n.closed
	return nil, net.ErrClosed
}

func (n *noNetwork) Close() error {
	n.close()
	return nil
}

func (*noNetwork) Addr() net.Addr { return &net.TCPAddr{} }

func (*noNetwork) Dial(raft.ServerAddress, time.Duration) (net.Conn, error) { return nil, errNoNetwork }

func (*noNetwork) Forward(context.Context, string, *consensus.Command) (*consensus.Outcome, error) {
	return nil, errNoNetwork
}

func (*noNetwork) Await(context.Context, string, uint64) error { return errNoNetwork }
