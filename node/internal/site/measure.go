package site

import (
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// measureChange estimates how many tokens are new to a set, and how many go.
func (w *write) measureChange(t target, segments []bundle.Segment, into *api.WrittenSet) error {
	seed := t.entry.Lanes[0].Seed
	held, err := w.site.held(t.entry, 0)
	if err != nil || len(segments) == 0 {
		return err
	}
	before, err := held.At(seed)
	if err != nil {
		return err
	}
	if t.incoming.Steps == nil {
		into.Added, err = countNew(segments, before)
		return err
	}
	if len(segments) != 3 || w.shape == nil {
		into.Added, err = t.incoming.Count()
		return err
	}

	// A region of the diagram has one bit for each of these three.
	const isBefore, isRemoved, isAdded = 1, 2, 4
	venn, err := hllset.Fit[hllset.Set](before, segments[1].Under(seed), segments[2].Under(seed))
	if err != nil {
		return err
	}
	into.Added = venn.Count(func(region uint64) bool { return region&(isBefore|isAdded) == isAdded })
	into.Removed = new(venn.Count(func(region uint64) bool { return region == isBefore|isRemoved }))
	return nil
}

// countNew estimates how many tokens of some segments are not in a set.
func countNew(segments []bundle.Segment, before hllset.Set) (hllset.Estimate, error) {
	union, err := bundle.Union(segments...)
	if err != nil {
		return hllset.Estimate{}, err
	}
	added := union.Under(before.Seed())
	if before.Count().High == 0 {
		return added.Count(), nil
	}
	return hllset.CountWhere([]hllset.Set{added, before}, func(region uint64) bool { return region == 1 })
}

// measureSizes fills in what the sets hold now. One that has gone since stays at 0.
func (w *write) measureSizes(written *api.Written) {
	var warned bool
	for i := range written.Sets {
		entry, parts := w.targets[i].entry, query.Parts(0)
		if w.shape != nil && !warned {
			warnings := unheeded(*w.shape, entry)
			written.Warnings, warned = append(written.Warnings, warnings...), warnings != nil
		}
		if entry.Companions != nil && entry.Companions.Sizes.Bloom != (bloom.Spec{}) {
			parts = query.Companions
		}
		set, err := w.site.held(entry, parts)
		if err != nil {
			continue
		}
		written.Sets[i].Estimate, _ = set.Count()
		if set.Bloom != nil {
			written.Warnings = append(written.Warnings, query.BloomWarning(set.Name, set.Bloom.Spec(), set.Bloom.Load())...)
		}
		if written.Sets[i].Created && set.MinHash != nil { // which is the sharper
			written.Sets[i].Added = written.Sets[i].Estimate
		}
	}
}
