package gossip

import (
	"context"
	"slices"
	"sync"
)

// WriteLocal returns once the entries are on this node's disk. They reach the
// other nodes in the background.
func (r *Replica) WriteLocal(entries []Entry) error {
	view := r.catalog.View()
	records := encode(entries)
	if _, err := r.store.merge(entries, records); err != nil {
		return err
	}
	r.pushInBackground(view.Index, view.Voters, records)
	r.pushInBackground(view.Index, view.NonVoters, records)
	return nil
}

// WriteQuorum returns once a majority of the voters has the entries on disk.
// After a [*QuorumError] the outcome is unknown, and repeating the write is safe.
// After [ErrStale] some key has left the catalog, and the other entries are stored.
func (r *Replica) WriteQuorum(ctx context.Context, entries []Entry) error {
	before := r.catalog.View()
	alone := r.isAlone(before)

	// A site of one needs only its own disk, unless it gains a voter during the write.
	var err error
	if alone {
		_, err = r.store.merge(entries, nil)
	}
	if !alone || r.catalog.View().Changed != before.Changed {
		records := encode(entries)
		err = r.writeToMajority(ctx, records, func() error {
			_, err := r.store.merge(entries, records)
			return err
		})
	}
	if err != nil {
		return err
	}

	// Stores pass over keys that have left the catalog. This node's is now as new as that of any node which answered.
	for _, entry := range entries {
		if _, live := r.catalog.Params(entry.Key); !live {
			return ErrStale
		}
	}
	return nil
}

// IsAlone reports whether this node is the whole site.
func (r *Replica) IsAlone() bool { return r.isAlone(r.catalog.View()) }

func (r *Replica) isAlone(view View) bool {
	return len(view.Voters) == 1 && len(view.NonVoters) == 0 && view.Voters[0] == r.id
}

// writeToMajority sends records to every other node, and waits for a majority of the voters and for storeHere.
func (r *Replica) writeToMajority(ctx context.Context, records []Record, storeHere func() error) error {
	view := r.catalog.View()
	r.pushInBackground(view.Index, view.NonVoters, records)

	// This node stores the write once, while it is pushed, and whether or not it is a voter.
	awaitOwnDisk := sync.OnceValue(storeHere)
	if !slices.Contains(view.Voters, r.id) {
		r.startWorker(func() { _ = awaitOwnDisk() }) // The error is read below.
	}

	// Bits that this node holds already are pushed too: it may be the only one that does.
	err := r.withMajority(ctx, allVoters, func(ctx context.Context, node string) error {
		if node == r.id {
			return awaitOwnDisk()
		}
		return r.push(ctx, node, r.catalog.View().Index, records)
	})

	// A local read here should see the write. But a majority is enough for it to stand.
	ownErr := awaitOwnDisk()
	if ownErr != nil && err == nil {
		r.logger.Error("a write reached a majority, but not this node's disk", "error", ownErr)
	}
	return err
}

// pushInBackground pushes records to the other nodes among those given. Anti-entropy makes up for a push that fails.
func (r *Replica) pushInBackground(index uint64, nodes []string, records []Record) {
	push := func(ctx context.Context, node string) error { return r.push(ctx, node, index, records) }
	for _, node := range nodes {
		if node != r.id {
			r.startCall(node, push, func(error) {})
		}
	}
}
