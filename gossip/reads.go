package gossip

import (
	"context"
	"fmt"
	"slices"
)

// Refresh makes this node's catalog, and its sketches under the keys, include every
// catalog change and quorum write answered before the call. With no keys it is a
// barrier for the catalog alone, in which damaged nodes count too.
func (r *Replica) Refresh(ctx context.Context, keys []Key) error {
	if len(keys) > buckets {
		return r.RefreshAll(ctx) // A sum for each bucket is a shorter message than a digest for each key.
	}

	if len(keys) == 0 {
		return r.barrierRounds.join(ctx, nil)
	}
	return r.readRounds.join(ctx, keys)
}

// sendBarrier is one round of Refresh without keys.
func (r *Replica) sendBarrier([]Key) error {
	return r.callMajority(r.lifetime, fewVoters, func(ctx context.Context, node string) error { return r.pull(ctx, node, nil) })
}

// sendRead is one round of Refresh.
func (r *Replica) sendRead(keys []Key) error {
	slices.SortFunc(keys, compareKeys)
	keys = slices.Compact(keys)
	return r.readFromMajority(r.lifetime, fewVoters, func(ctx context.Context, node string) error { return r.pull(ctx, node, keys) })
}

// RefreshAll is [Replica.Refresh] for every key.
func (r *Replica) RefreshAll(ctx context.Context) error {
	return r.readFromMajority(ctx, allVoters, r.pullAll)
}

// readFromMajority pulls from other voters until they make a majority with this one, which counts unless it is damaged.
func (r *Replica) readFromMajority(ctx context.Context, to audience, pull nodeWork) error {
	return r.withMajority(ctx, to, func(ctx context.Context, node string) error {
		if node != r.id {
			return pull(ctx, node)
		}
		if r.Damaged() {
			return ErrDamaged
		}
		return r.checkCatalog(ctx)
	})
}

// callMajority calls other voters until they make a majority with this one, which counts even if it is damaged.
func (r *Replica) callMajority(ctx context.Context, to audience, callNode nodeWork) error {
	return r.withMajority(ctx, to, func(ctx context.Context, node string) error {
		if node != r.id {
			return callNode(ctx, node)
		}
		return r.checkCatalog(ctx)
	})
}

// checkCatalog returns an error only if this node's catalog has failed, since every catalog has reached index 0.
func (r *Replica) checkCatalog(ctx context.Context) error { return r.catalog.Await(ctx, 0) }

// PullFrom merges in everything that a node holds, once that has caught up with this node's catalog.
func (r *Replica) PullFrom(ctx context.Context, node string) error {
	if node == r.id {
		return nil
	}
	return r.pullAll(ctx, node)
}

// CatchUp has another node pull everything that this one holds.
func (r *Replica) CatchUp(ctx context.Context, node string) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	_, err := r.network.Sync(ctx, node, &SyncRequest{Index: r.catalog.View().Index, From: r.id})
	return err
}

// Settle brings a majority of the voters up to date after one voter came or went. It
// pulls everything from a majority, and then has a majority pull everything from this node.
//
// Any majority of the new voters overlaps any of the old, so the first step finds
// every acknowledged write. Each node that is pulled from has first caught up with
// the change, so a write still under way is either pulled, or finds out about the
// change and starts again.
func (r *Replica) Settle(ctx context.Context) error {
	if err := r.RefreshAll(ctx); err != nil {
		return fmt.Errorf("collect: %w", err)
	}
	return r.callMajority(ctx, allVoters, r.CatchUp)
}
