package sketches

import (
	"context"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
)

// A Directory tells a replica which keys exist, and who votes. It is the [gossip.RosterCatalog] of a site's catalog.
type Directory struct{ Catalog *consensus.Catalog }

// View implements [gossip.Catalog].
func (d Directory) View() gossip.View {
	m, index := d.Catalog.Membership()
	return gossip.View{
		Index:        index,
		Voters:       m.Voters,
		NonVoters:    m.NonVoters,
		Changed:      m.Changed,
		TakesBatches: d.Catalog.Level() >= consensus.BatchLevel,
	}
}

// Roster implements [gossip.RosterCatalog].
func (d Directory) Roster() gossip.Roster {
	m, index := d.Catalog.Membership()
	isExpelled := func(node string) bool { return slices.Contains(m.Expelled, node) }
	return gossip.Roster{
		Site:    d.Catalog.Site().ID,
		Index:   index,
		Members: slices.Concat(m.Voters, m.NonVoters),
		Absent:  slices.DeleteFunc(slices.Clone(m.Former), isExpelled),
	}
}

// Await implements [gossip.Catalog].
func (d Directory) Await(ctx context.Context, index uint64) error {
	return d.Catalog.Await(ctx, index)
}

// Params implements [gossip.Catalog].
func (d Directory) Params(key gossip.Key) (params hllset.Params, exists bool) {
	if key.Kind() == gossip.Blob {
		return hllset.Params{}, d.Catalog.HasBlob(key.BlobID())
	}
	set, exists := d.Catalog.SetByID(key.Set())
	if !exists {
		return hllset.Params{}, false
	}
	first, last := writableSegments(set)
	if key.Segment() < first || key.Segment() > last {
		return hllset.Params{}, false
	}

	if key.Kind() != gossip.Fingerprint {
		return hllset.Params{}, set.Companions != nil
	}
	seed, exists := set.Seed(key.Seed(), key.Part())
	return hllset.Params{P: seed.P, Levels: set.Levels}, exists
}

// writableSegments returns the numbers of the first and the last segment that may hold sketches.
// A window also takes the epoch after its current one, for tokens from a clock that is a little ahead.
func writableSegments(set consensus.Set) (first, last int64) {
	first, last = set.Segments()
	if set.Window != nil {
		last++
	}
	return first, last
}
