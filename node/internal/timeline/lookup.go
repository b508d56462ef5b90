package timeline

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// A set exists until the catalog drops it. The leader does that within a moment of its expiry,
// but a Redis client expects it gone at once. So the lookups here first drop what has expired.

// LookUp returns the set of each name, all as of one moment. One that is missing or has expired has the id 0.
func (t *Timeline) LookUp(ctx context.Context, caller access.Caller, names []string) ([]consensus.Set, error) {
	if err := caller.CheckSets(names...); err != nil {
		return nil, err
	}
	return t.LookUpUnchecked(ctx, names)
}

// LookUpUnchecked is [Timeline.LookUp] for an operation that checks its caller's access to each name by itself.
func (t *Timeline) LookUpUnchecked(ctx context.Context, names []string) ([]consensus.Set, error) {
	sets := t.catalog.SetsNamed(names)
	now := time.Now()
	if !slices.ContainsFunc(sets, func(set consensus.Set) bool { return catalog.HasPassed(set.Expires, now) }) {
		return sets, nil
	}

	// Millions of others may have expired in the same moment. They are left to the leader.
	if err := t.dropExpiredAmong(ctx, slices.Values(sets)); err != nil {
		return nil, err
	}
	return t.catalog.SetsNamed(names), nil
}

// DropExpired drops every set that the caller may see, and that has expired. It is for an operation that lists or counts sets.
func (t *Timeline) DropExpired(ctx context.Context, caller access.Caller) error {
	now := time.Now()
	expired := setsWhere(t.catalog.DueSets(now), func(set consensus.Set) bool {
		return catalog.HasPassed(set.Expires, now) && caller.Sees(set.Name)
	})
	for range expired {
		return t.dropExpiredAmong(ctx, expired) // The voters are asked for the time only if there is any such set.
	}
	return nil
}

// dropExpiredAmong drops those of some sets that have expired by the voters' clocks.
func (t *Timeline) dropExpiredAmong(ctx context.Context, sets iter.Seq[consensus.Set]) error {
	err := t.advance(ctx, func(now time.Time) iter.Seq[consensus.Set] {
		return setsWhere(sets, func(set consensus.Set) bool { return catalog.HasPassed(set.Expires, now) })
	})
	if failure.Code(err) == api.OutcomeUnknown { // That concerns the expiry, and not the caller's request.
		return api.Errorf(api.Unavailable, "a set has expired, and there is no majority to drop it; nothing was changed")
	}
	return err
}

func setsWhere(sets iter.Seq[consensus.Set], holds func(consensus.Set) bool) iter.Seq[consensus.Set] {
	return func(yield func(consensus.Set) bool) {
		for set := range sets {
			if holds(set) && !yield(set) {
				return
			}
		}
	}
}
