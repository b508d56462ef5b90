package gossip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/hllmesh/hllmesh/hllset"
)

// Catalog is what a replica needs to know of the site's catalog.
type Catalog interface {
	View() View
	// Await returns once the catalog has reached an index.
	Await(ctx context.Context, index uint64) error
	// Params returns the size of the fingerprint under a key, or false if the
	// catalog has no such key. A key that has gone never returns.
	Params(Key) (hllset.Params, bool)
}

// A View is the site's membership as of one index of the catalog.
type View struct {
	Index     uint64
	Voters    []string
	NonVoters []string
	// Changed is the index at which the voters last changed.
	Changed uint64
}

// ErrStale is the error for a key that left the catalog during the request. The
// caller should look its sets up again, and repeat.
var ErrStale = errors.New("a set was dropped or reset during the request")

// A Replica is this node's copy of the site's fingerprints. It is safe for
// concurrent use.
type Replica struct {
	id      string
	catalog Catalog
	network Network
	logger  *slog.Logger
	store   *store

	// Calls that a request no longer waits for go on under life.
	life    context.Context
	stop    context.CancelFunc
	working sync.WaitGroup

	mu        sync.Mutex
	inFlight  map[string]int
	differing map[string]Digest // nodes last heard with another root than ours
	heard     chan struct{}
	news      chan struct{}
}

// OpenReplica loads the fingerprints of the node with the given id, and starts
// repairing them from the nodes that it hears of.
func OpenReplica(id string, catalog Catalog, disk Disk, network Network, logger *slog.Logger) (*Replica, error) {
	s, err := openStore(disk, catalog)
	if err != nil {
		return nil, err
	}
	r := &Replica{
		id: id, catalog: catalog, network: network, logger: logger, store: s,
		inFlight: make(map[string]int), differing: make(map[string]Digest),
		heard: make(chan struct{}, 1), news: make(chan struct{}, 1),
	}
	r.life, r.stop = context.WithCancel(context.Background())
	r.working.Go(r.repair)
	return r, nil
}

// Close ends the replica's calls to other nodes, and waits for them.
func (r *Replica) Close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	r.working.Wait()
}

// Get returns what this node holds under a key, or [ErrStale].
func (r *Replica) Get(k Key) (*hllset.Fingerprint, error) {
	// The catalog changes before the store does, so it is asked second.
	f := r.store.get(k).fingerprint
	params, live := r.catalog.Params(k)
	switch {
	case !live:
		return nil, ErrStale
	case f == nil:
		return hllset.Empty(k.Seed(), params)
	}
	return f.Fold(params)
}

// Review brings the given keys in line with the catalog, after it removed or
// changed their sets.
func (r *Replica) Review(keys []Key) error { return r.store.review(keys) }

// Root returns a digest of all fingerprints. It is equal on nodes that hold the same.
func (r *Replica) Root() Digest {
	r.store.mu.RLock()
	defer r.store.mu.RUnlock()
	return r.store.root
}

// Memory returns the bytes that the fingerprints take.
func (r *Replica) Memory() int64 {
	r.store.mu.RLock()
	defer r.store.mu.RUnlock()
	return r.store.memory
}

// WriteLocal returns once the entries are on this node's disk. They reach the
// other nodes in the background.
func (r *Replica) WriteLocal(entries []Entry) error {
	if grew, err := r.store.merge(entries); err != nil || !grew {
		return err
	}
	view, records := r.catalog.View(), encode(entries)
	r.spread(view.Index, view.Voters, records)
	r.spread(view.Index, view.NonVoters, records)
	return nil
}

// WriteQuorum returns once a majority of the voters has the entries on disk.
// After a [*QuorumError] the outcome is unknown, and repeating the write is safe.
func (r *Replica) WriteQuorum(ctx context.Context, entries []Entry) error {
	records := sync.OnceValue(func() []Record { return encode(entries) })
	stored := make(chan error, 1)
	if view := r.catalog.View(); len(view.NonVoters) > 0 {
		r.spread(view.Index, view.NonVoters, records())
	}
	go func() {
		_, err := r.store.merge(entries)
		stored <- err
	}()
	own := sync.OnceValue(func() error { return <-stored })
	// Bits that this node holds already are pushed too: it may be the only one.
	err := r.withMajority(ctx, func(ctx context.Context, node string) error {
		if node == r.id {
			return own()
		}
		return r.push(ctx, node, r.catalog.View().Index, records())
	})
	// A local read here should see the write. A majority is enough for it to stand.
	if ownErr := own(); ownErr != nil && err == nil {
		r.logger.Error("a write reached a majority, but not this node's disk", "error", ownErr)
	}
	for i := 0; err == nil && i < len(entries); i++ {
		if _, live := r.catalog.Params(entries[i].Key); !live {
			return ErrStale
		}
	}
	return err
}

func encode(entries []Entry) []Record {
	records := make([]Record, len(entries))
	for i, e := range entries {
		records[i] = Record{e.Key, e.Fingerprint.Encode()}
	}
	return records
}

// spread pushes records without waiting. Gossip makes up for a push that fails.
func (r *Replica) spread(index uint64, nodes []string, records []Record) {
	for _, node := range nodes {
		if node != r.id {
			r.launch(node, func(ctx context.Context) error { return r.push(ctx, node, index, records) }, func(error) {})
		}
	}
}

// Refresh makes this node's catalog, and its fingerprints under the keys,
// include every catalog change and quorum write answered before the call.
func (r *Replica) Refresh(ctx context.Context, keys []Key) error {
	if len(keys) > 2*buckets { // past that, comparing buckets is the shorter message
		return r.fromMajority(ctx, r.pullAll)
	}
	return r.fromMajority(ctx, func(ctx context.Context, node string) error { return r.pull(ctx, node, keys) })
}

func (r *Replica) fromMajority(ctx context.Context, pull func(context.Context, string) error) error {
	return r.withMajority(ctx, func(ctx context.Context, node string) error {
		if node == r.id {
			return r.catalog.Await(ctx, 0) // fails only if this node's catalog has
		}
		return pull(ctx, node)
	})
}

// CatchUp has another node pull everything that this one holds.
func (r *Replica) CatchUp(ctx context.Context, node string) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	_, err := r.network.Sync(ctx, node, &SyncRequest{Index: r.catalog.View().Index, From: r.id})
	return err
}

// Settle brings a majority of the voters up to date after one voter came or went.
//
// Any majority of the new voters overlaps any of the old. Each node that is
// pulled from has first caught up with the change, so a write still under way
// is either pulled, or finds out about the change and starts again.
func (r *Replica) Settle(ctx context.Context) error {
	if err := r.fromMajority(ctx, r.pullAll); err != nil {
		return fmt.Errorf("collect: %w", err)
	}
	return r.fromMajority(ctx, r.CatchUp)
}
