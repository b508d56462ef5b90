package sitetest

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/read"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
	"github.com/hllmesh/hllmesh/node/internal/write"
	"github.com/hllmesh/hllmesh/node/query"
)

// A Follower is a second node, which does not vote. It shares the site's catalog, but has a replica of its own.
// Nothing is pushed to that, so it holds only what it has written or pulled. The site's node is its majority.
type Follower struct {
	Loader   *sketches.Loader
	Reader   *read.Reader
	Timeline *timeline.Timeline
	Writer   *write.Writer

	// IsCutOff fails every call of its replica to the site's.
	IsCutOff atomic.Bool
	// IsDamaged has its disk say that it has lost records.
	IsDamaged atomic.Bool
	// IsFull has its disk refuse to log.
	IsFull atomic.Bool
}

// NewFollower starts a follower, which lasts until the test ends.
func (s *Site) NewFollower(t testing.TB) *Follower {
	t.Helper()
	logger := slog.New(slog.DiscardHandler)
	f := new(Follower)
	// The catalog does not list the follower, which would refuse to count if it could read the roster.
	directory := struct{ gossip.Catalog }{sketches.Directory{Catalog: s.Catalog.Catalog}}
	disk, err := store.Open(t.TempDir(), logger)
	Check(t, err)
	t.Cleanup(func() { Check(t, disk.Close()) })
	replica, err := gossip.Open(gossip.Config{
		NodeID:     "follower",
		Catalog:    directory,
		Storage:    followerDisk{disk, f},
		Network:    followerNetwork{f, s.Replica},
		Logger:     logger,
		CacheBytes: 1 << 30,
	})
	Check(t, err)
	t.Cleanup(replica.Close)

	// A catalog tells only one loader of its changes, and that must stay the site's.
	unused, err := consensus.LoadCatalog(disk)
	Check(t, err)
	f.Loader = sketches.NewLoader(unused, replica, sketches.LimitsOf(1<<30), logger)
	f.Reader = read.New(s.Catalog, s.Keyring, f.Loader, func(access.Caller) query.Peers { return nil })
	f.Timeline = timeline.New(s.Catalog, f.Loader, replica)
	f.Writer = write.New(write.Config{
		Catalog:     s.Catalog,
		Keyring:     s.Keyring,
		Replica:     replica,
		Loader:      f.Loader,
		Reader:      f.Reader,
		Timeline:    f.Timeline,
		CounterName: func() string { return "follower" },
		CheckRoom:   func(api.Consistency) error { return disk.CheckRoom() },
		MaxMemory:   1 << 30,
	})
	return f
}

// followerDisk is a store whose damage and failures are up to the test.
type followerDisk struct {
	*store.Store
	follower *Follower
}

func (d followerDisk) Damaged() bool { return d.follower.IsDamaged.Load() }

func (d followerDisk) Log(records []gossip.Record) error {
	if d.follower.IsFull.Load() {
		return &store.Error{Err: errors.New("the disk is full")}
	}
	return d.Store.Log(records)
}

// followerNetwork calls the site's replica directly.
type followerNetwork struct {
	follower *Follower
	site     *gossip.Replica
}

var errCutOff = errors.New("the follower is cut off")

func (n followerNetwork) Push(ctx context.Context, _ string, r *gossip.PushRequest) (*gossip.Reply, error) {
	if n.follower.IsCutOff.Load() {
		return nil, errCutOff
	}
	return n.site.ServePush(ctx, r)
}

func (n followerNetwork) Pull(ctx context.Context, _ string, r *gossip.PullRequest) (*gossip.Reply, error) {
	if n.follower.IsCutOff.Load() {
		return nil, errCutOff
	}
	return n.site.ServePull(ctx, r)
}

func (n followerNetwork) List(ctx context.Context, _ string, r *gossip.ListRequest) (*gossip.Reply, error) {
	if n.follower.IsCutOff.Load() {
		return nil, errCutOff
	}
	return n.site.ServeList(ctx, r)
}

// Sync would have the site's replica call back, and that has no network.
func (followerNetwork) Sync(context.Context, string, *gossip.SyncRequest) (*gossip.Reply, error) {
	return nil, errNoNetwork
}
