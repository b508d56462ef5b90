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
		added, err := bundle.Union(segments...)
		if into.Added = added.Under(seed).Count(); err == nil && before.Count().High > 0 {
			into.Added, err = hllset.CountWhere([]hllset.Set{added.Under(seed), before}, func(m uint64) bool { return m == 1 })
		}
		return err
	} else if len(segments) != 3 || w.shape == nil {
		into.Added, err = t.incoming.Count()
		return err
	}
	venn, err := hllset.Fit[hllset.Set](before, segments[1].Under(seed), segments[2].Under(seed))
	if err == nil {
		into.Added, into.Removed = venn.Count(func(m uint64) bool { return m&5 == 4 }), new(venn.Count(func(m uint64) bool { return m == 3 }))
	}
	return err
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
		if set, err := w.site.held(entry, parts); err == nil {
			if written.Sets[i].Estimate, _ = set.Count(); set.Bloom != nil {
				written.Warnings = append(written.Warnings, query.BloomWarning(set.Name, set.Bloom.Spec(), set.Bloom.Load())...)
			}
			if written.Sets[i].Created && set.MinHash != nil { // which is the sharper
				written.Sets[i].Added = written.Sets[i].Estimate
			}
		}
	}
}
