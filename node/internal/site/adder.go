package site

import (
	"cmp"
	"context"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
)

// An Adder gathers many small additions into one write, and tells of each at once
// whether it changes its set. It is not safe for concurrent use.
type Adder struct {
	site *Site
	sets []*Adding
}

// An Adding is the tokens on their way to one set.
type Adding struct {
	entry   consensus.Set
	builder *bundle.Builder
	held    *hllset.Prober
	// lit has the cells that are new to the set, the first few in few.
	few  [4]hllset.Cell
	nFew int
	lit  map[hllset.Cell]struct{}
}

// NewAdder returns an empty adder.
func (s *Site) NewAdder() *Adder { return &Adder{site: s} }

// Begin starts on a set, which it must not have started on before.
func (a *Adder) Begin(entry consensus.Set) (*Adding, error) {
	recipe, err := a.site.recipeOf(entry)
	if err != nil {
		return nil, err
	}
	_, last := entry.Segments()
	held, err := a.site.Replica.Get(laneKey(entry, last, entry.Lanes[0]))
	if err != nil {
		return nil, err
	}
	ad := &Adding{entry: entry}
	f, _ := held.(*hllset.Fingerprint) // as the key says
	if ad.held, err = f.Prober(recipe.Seeds[0]); err == nil {
		ad.builder, err = bundle.NewBuilder(recipe)
	}
	if err != nil {
		return nil, err
	}
	a.sets = append(a.sets, ad)
	return ad, nil
}

// Add adds values, which it may overwrite, each so many times as far as counts go.
// It reports whether that lights a cell which this node has not seen lit.
func (ad *Adding) Add(values [][]byte, times uint64) (changed bool, err error) {
	list, err := ad.entry.Rule.Apply(tokens.Batch{Values: values})
	if err != nil {
		return false, err
	}
	for _, token := range list {
		if cell, lit := ad.held.Probe(token); !lit && ad.light(cell) {
			changed = true
		}
	}
	return changed, ad.builder.Add(list, times)
}

func (ad *Adding) light(cell hllset.Cell) (isNew bool) {
	for _, c := range ad.few[:ad.nFew] {
		if c == cell {
			return false
		}
	}
	if ad.nFew < len(ad.few) {
		ad.few[ad.nFew], ad.nFew = cell, ad.nFew+1
		return true
	} else if ad.lit == nil {
		ad.lit = make(map[hllset.Cell]struct{})
	}
	before := len(ad.lit)
	ad.lit[cell] = struct{}{}
	return len(ad.lit) > before
}

// Commit writes all sets to a quorum. Its error is [api.Stale] or [api.NotFound] if one has changed since it was begun.
func (a *Adder) Commit(ctx context.Context) error {
	w := &write{policy: api.Policy{UpdateOnly: true}, shape: &api.Shape{}, quiet: true, sets: make([]bundle.Set, 0, len(a.sets))}
	for _, ad := range a.sets {
		w.sets = append(w.sets, bundle.Set{Name: ad.entry.Name, Rule: ad.entry.Rule, Segment: ad.builder.Finish()})
	}
	if len(w.sets) == 0 {
		return nil
	}
	written, err := a.site.write(ctx, w)
	if err == nil && len(written.Skipped) > 0 {
		return api.Errorf(api.Invalid, "%s", written.Skipped[0].Reason)
	}
	return err
}

// CreateMissing makes those of some sets that are missing, each in its own shape, in one command.
func (s *Site) CreateMissing(ctx context.Context, shapes map[string]api.Shape) error {
	command := &consensus.CreateSets{Existing: consensus.Keep}
	for name, shape := range shapes {
		spec, err := s.specOf(name, shape)
		if command.Sets = append(command.Sets, spec); err != nil {
			return err
		}
	}
	return s.createSets(ctx, command)
}

// Propose changes the catalog, for a door that has checked the caller's access.
func (s *Site) Propose(ctx context.Context, c consensus.Command) error {
	_, err := s.propose(ctx, c)
	return err
}

// Refresh makes this node's catalog include every change acknowledged so far.
func (s *Site) Refresh(ctx context.Context) error { return s.barrier(ctx) }

// Check says why the caller may not use a set, if so.
func (a Access) Check(name string) error { return a.check(name) }

// Replace empties a set that exists, and then gives it some sketches. A reader may see it empty in between.
func (s *Site) Replace(ctx context.Context, set bundle.Set) error {
	entry, exists := s.Catalog.Set(set.Name)
	if !exists {
		return errChanged(set.Name)
	} else if p, err := fit(entry, set); err != nil || p <= hllset.MaxP || entry.Window != nil {
		return cmp.Or(err, api.Errorf(api.Invalid, "set %q is a window, or finer than what would replace it", set.Name))
	}
	if held, err := s.held(entry, 0); err != nil {
		return err
	} else if !held.Fingerprint().IsEmpty() {
		spec := consensus.Spec{Name: set.Name, P: entry.Params().P, Levels: entry.Levels, Rule: entry.Rule, Given: set.Seeds(), Companions: entry.Companions}
		if !entry.Expires.IsZero() {
			spec.TTL = max(time.Until(entry.Expires), time.Millisecond)
		}
		if err := s.createSets(ctx, &consensus.CreateSets{Sets: []consensus.Spec{spec}, Existing: consensus.Reset}); err != nil {
			return err
		}
	}
	_, err := s.write(ctx, &write{sets: []bundle.Set{set}, policy: api.Policy{UpdateOnly: true}, quiet: true})
	return err
}
