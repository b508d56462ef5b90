package site

import (
	"context"
	"log/slog"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
)

// keysOf returns the keys of all of a set's fingerprints.
func keysOf(set consensus.Set) []gossip.Key {
	keys := make([]gossip.Key, len(set.Seeds))
	for i, seed := range set.Seeds {
		keys[i] = gossip.MakeKey(set.ID, 0, seed)
	}
	return keys
}

// ReplicaCatalog shows the catalog to gossip.
type ReplicaCatalog struct{ Catalog *consensus.Catalog }

// View implements [gossip.Catalog].
func (c ReplicaCatalog) View() gossip.View {
	m, index := c.Catalog.Membership()
	return gossip.View{Index: index, Voters: m.Voters, NonVoters: m.NonVoters, Changed: m.Changed}
}

// Await implements [gossip.Catalog].
func (c ReplicaCatalog) Await(ctx context.Context, index uint64) error {
	return c.Catalog.Await(ctx, index)
}

// Params implements [gossip.Catalog].
func (c ReplicaCatalog) Params(k gossip.Key) (hllset.Params, bool) {
	set, live := c.Catalog.SetByID(k.Set())
	return set.Params(), live && slices.Contains(set.Seeds, k.Seed())
}

// Tidy has a replica drop and fold its fingerprints as the catalog does its sets.
func (c ReplicaCatalog) Tidy(replica *gossip.Replica, logger *slog.Logger) {
	c.Catalog.OnOutdated(func(sets []consensus.Set) {
		var keys []gossip.Key
		for _, set := range sets {
			keys = append(keys, keysOf(set)...)
		}
		if err := replica.Review(keys); err != nil {
			logger.Error("outdated fingerprints stay on disk until the next start", "error", err)
		}
	})
}
