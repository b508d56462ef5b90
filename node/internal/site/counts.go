package site

import (
	"context"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// MergeCounts makes one set the weighted sum of some that keep counts of the same size.
//
// If the set is among them, its own counts stay where they are and the rest are added, so that
// no increment beside the merge is lost. Otherwise its content is replaced, all at once.
func (s *Site) MergeCounts(ctx context.Context, into string, sources []string, weights []uint64) error {
	// A merge gives its destination a new id, so those that wait for it here go by the name.
	unlock, err := s.mergeLocks.lock(ctx, []uint64{xxh3.HashString(into)})
	if err != nil {
		return err
	}
	defer unlock()

	for range maxAttempts {
		err = s.mergeCounts(ctx, into, sources, weights)
		if !isStale(err) {
			break
		}
	}
	return err
}

func (s *Site) mergeCounts(ctx context.Context, into string, sources []string, weights []uint64) error {
	entries, err := s.LookUp(ctx, append([]string{into}, sources...))
	if err != nil {
		return err
	}
	if err := checkMergeable(entries); err != nil {
		return err
	}
	target := entries[0]
	unlock, err := s.locks.lock(ctx, []uint64{target.ID})
	if err != nil {
		return err
	}
	defer unlock()
	sets, err := s.loadSets(ctx, entries[1:], query.AllSeeds|query.Companions, api.Quorum)
	if err != nil {
		return err
	}

	var keepsOwn bool
	segments := make([]bundle.Segment, len(sets))
	for i, set := range sets {
		weight := weights[i]
		if entries[1+i].ID == target.ID && weight > 0 && !keepsOwn {
			keepsOwn = true
			weight--
		}
		segments[i] = set.Segment
		segments[i].CountMin = set.CountMin.Times(weight)
	}
	sum, err := bundle.Union(segments...)
	if err != nil {
		return AsInput(err)
	}
	merged := bundle.Set{Name: into, Rule: target.Rule, Segment: sum}
	if keepsOwn {
		return s.writeInto(ctx, target.ID, merged)
	}
	return s.replace(ctx, target, merged)
}

// checkMergeable says why the counts of some sets cannot go into the first, if so.
func checkMergeable(entries []consensus.Set) error {
	var size countmin.Spec
	for i, entry := range entries {
		switch {
		case entry.ID == 0:
			return ErrMissing
		case !HasCounts(entry):
			return ErrWrongKind
		case i == 0:
			size = entry.Companions.Sizes.CountMin
		case entry.Companions.Sizes.CountMin != size:
			return ErrSizesDiffer
		case entry.Rule != entries[0].Rule:
			return api.Errorf(api.Invalid, "set %q has the normalisation %s, and set %q has %s", entries[0].Name, entries[0].Rule, entry.Name, entry.Rule)
		}
	}
	if entries[0].Window != nil {
		return api.Errorf(api.Invalid, "set %q is a window, and a merge would mix its epochs", entries[0].Name)
	}
	return nil
}

// writeInto adds sketches to the set of an id, whatever its name is by then.
func (s *Site) writeInto(ctx context.Context, id uint64, set bundle.Set) error {
	w := &write{hash: given(set), policy: api.Policy{UpdateOnly: true}, quiet: true, pinned: map[string]uint64{set.Name: id}}
	_, err := s.write(ctx, w)
	return err
}

// replace gives a set other content. That is written under a new id first, and then takes the set's name.
func (s *Site) replace(ctx context.Context, entry consensus.Set, content bundle.Set) error {
	p, err := fit(entry, content)
	if err != nil {
		return AsInput(err)
	}
	if p <= hllset.MaxP {
		return api.Errorf(api.Invalid, "set %q is finer than what would replace it", entry.Name)
	}
	if s.Catalog.Level() < consensus.StagingLevel {
		return s.resetAndWrite(ctx, entry, content)
	}
	return s.withStage(ctx, consensus.Stage{Replacing: new(entry.Ref())}, func(stage string) (consensus.Command, error) {
		staged, _ := s.Catalog.Staged(stage)
		return consensus.Command{Swap: &consensus.Swap{Staged: stage}}, s.writeInto(ctx, staged.ID, content)
	})
}

// resetAndWrite is replace for a site that has nodes of the first level. A reader may see the set empty in between.
func (s *Site) resetAndWrite(ctx context.Context, entry consensus.Set, content bundle.Set) error {
	spec := consensus.Spec{Name: entry.Name, P: entry.Params().P, Levels: entry.Levels, Rule: entry.Rule, Given: content.Seeds(), Companions: entry.Companions}
	if !entry.Expires.IsZero() {
		spec.TTL = max(time.Until(entry.Expires), time.Millisecond)
	}
	if err := s.createSets(ctx, &consensus.CreateSets{Sets: []consensus.Spec{spec}, Existing: consensus.Reset}); err != nil {
		return err
	}
	emptied, _ := s.Catalog.Set(entry.Name)
	return afterChange(s.writeInto(ctx, emptied.ID, content))
}
