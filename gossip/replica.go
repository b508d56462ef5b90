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
	// View returns the membership as it is now.
	View() View
	// Await returns once the catalog has reached an index.
	Await(ctx context.Context, index uint64) error
	// Params reports whether the catalog has a key, and for a fingerprint its
	// size. A key that has gone never returns, unless it is that of a [Blob].
	// It is called with the store's locks held, so it must not call the [Replica].
	Params(Key) (hllset.Params, bool)
}

// A View is the site's membership as of one index of the catalog.
type View struct {
	Index     uint64
	Voters    []string
	NonVoters []string
	// Changed is the index at which the voters last changed.
	Changed uint64
	// TakesBatches says that every member reads records of several cells, as release ca19872 does not.
	TakesBatches bool
}

// ErrStale is the error for a key that left the catalog during the request. The
// caller should look its sets up again, and repeat.
var ErrStale = errors.New("a set was dropped or reset during the request")

// A Replica is this node's copy of the site's sketches. It is safe for
// concurrent use.
type Replica struct {
	id      string
	catalog Catalog
	network Network
	logger  *slog.Logger
	store   *store

	// lifetime ends at Close. The background loops run under it, and so do the calls to other nodes.
	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup

	// Requests that wait together share a round trip: one that sends cells, compares keys, or only compares catalogs.
	cellRounds    *rounds[Record]
	readRounds    *rounds[Key]
	barrierRounds *rounds[Key]

	counting counting

	// mu guards the three fields below. It is also held to end lifetime, so that no worker starts once Close waits.
	mu       sync.Mutex
	inFlight map[string]int    // the number of calls under way to each node
	quickest []string          // the voters that made the majority of the last round which asked few
	roots    map[string]Digest // the roots that other nodes have gossiped since the last repair

	toAcknowledge chan *entry   // feeds runAcknowledgements
	rootsNoted    chan struct{} // wakes runAntiEntropy
	announcements chan struct{} // has Members broadcast this node's root
}

// Config has what a [Replica] uses. All of it is required, but that a site of one needs no Network.
type Config struct {
	NodeID  string
	Catalog Catalog
	Storage Storage
	Network Network
	Logger  *slog.Logger
	// CacheBytes bounds the memory of the sketches that the replica keeps.
	CacheBytes int64
}

// Open returns the replica of a node, and starts repairing it from the nodes that it hears of.
func Open(cfg Config) (*Replica, error) {
	if cfg.CacheBytes < 1 {
		return nil, fmt.Errorf("a replica's cache cannot have %d bytes", cfg.CacheBytes)
	}
	s, err := openStore(cfg.Storage, cfg.Catalog, cfg.CacheBytes)
	if err != nil {
		return nil, err
	}

	r := &Replica{
		id:            cfg.NodeID,
		catalog:       cfg.Catalog,
		network:       cfg.Network,
		logger:        cfg.Logger,
		store:         s,
		inFlight:      make(map[string]int),
		roots:         make(map[string]Digest),
		toAcknowledge: make(chan *entry, maxToAcknowledge),
		rootsNoted:    make(chan struct{}, 1),
		announcements: make(chan struct{}, 1),
	}
	r.lifetime, r.stop = context.WithCancel(context.Background())
	// Only a round of cells costs syncs, and so is worth waiting for more requests.
	r.cellRounds = newRounds(2, r.sendCells)
	r.readRounds = newRounds(0, r.sendRead)
	r.barrierRounds = newRounds(0, r.sendBarrier)

	r.tryCheckpoint()
	r.counting.requests.isComplete = r.Root() == Digest{} && !r.Damaged()
	r.workers.Go(r.runAntiEntropy)
	r.workers.Go(r.repairDamage)
	r.workers.Go(r.runCheckpoints)
	r.workers.Go(r.runAcknowledgements)
	return r, nil
}

// Close ends the replica's calls to other nodes, makes a last checkpoint, and waits for both.
func (r *Replica) Close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	r.workers.Wait()
}

// Get returns what this node holds under a key, or [ErrStale]. For nothing it
// returns an empty fingerprint, or nil if the key is of another kind.
// For a quorum read, call [Replica.Refresh] first.
func (r *Replica) Get(k Key) (Sketch, error) {
	// The catalog changes before the store does, so it is asked second.
	// Otherwise a set that was dropped in between would seem to be empty.
	sketch, err := r.store.get(k)
	if err != nil {
		return nil, err
	}
	params, live := r.catalog.Params(k)
	if !live {
		return nil, ErrStale
	}

	if f, isFingerprint := sketch.(*hllset.Fingerprint); isFingerprint {
		return f.Fold(params) // The store may not have reviewed a fold yet.
	}
	if k.Kind() == Fingerprint {
		return hllset.Empty(k.Seed(), params)
	}
	return sketch, nil
}

// Version returns a number that changes whenever one of a set's sketches does, so that a cache can
// tell that it is out of date. It may change at other times too.
func (r *Replica) Version(set uint64) uint64 { return r.store.version(set).Load() }

// Review brings the given keys in line with the catalog, after that has changed their sets.
// It removes the sketches whose keys are gone, and folds the fingerprints whose p was lowered.
func (r *Replica) Review(keys []Key) error { return r.store.review(keys) }

// Root returns a digest of all sketches. It is equal on nodes that hold the same.
func (r *Replica) Root() Digest {
	r.store.updateSums()
	r.store.mu.RLock()
	defer r.store.mu.RUnlock()
	return r.store.sums.root
}

// Memory returns the bytes that the cache's sketches take.
func (r *Replica) Memory() int64 { return r.store.memory() }
