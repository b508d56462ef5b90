package query

import (
	"cmp"
	"context"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

const (
	defaultNeighbors = 20
	// maxFitted is the most sets that are ranked against an expression other than a
	// union, which takes a joint fit for each.
	maxFitted = 2000
)

// Similar ranks sets by their likeness to an expression. Those whose overlap with
// it could be nothing come after all that surely have one.
func (e *Engine) Similar(ctx context.Context, r api.SimilarRequest) (*api.Similar, error) {
	result := &api.Similar{By: cmp.Or(r.By, api.Containment), Sets: []api.Neighbor{}}
	if result.By != api.Containment && result.By != api.Jaccard {
		return nil, api.Errorf(api.Invalid, "rank by containment or jaccard, not %q", string(r.By))
	} else if r.Limit < 0 {
		return nil, api.Errorf(api.Invalid, "the limit cannot be negative")
	}
	roots, err := parse([]string{r.Set})
	if err != nil {
		return nil, err
	}
	var s *scope
	var names []string
	err = e.read(ctx, r.Read, func(src Source) (err error) {
		if names, err = selected(src, r.Pattern); err != nil {
			return err
		}
		s = e.newScope(roots)
		return s.load(ctx, src, names, 0)
	})
	if err != nil {
		return nil, err
	} else if len(s.peersOf(roots)) > 0 {
		return nil, api.Errorf(api.Invalid, "similar ranks by our own sets only: use compare for one of a peer")
	}
	own := s.setsOf(roots)
	targets, err := s.targets(ctx, own, len(names))
	if err != nil {
		return nil, err
	}
	progress := progressOf(ctx, "comparing")
	for i, name := range names {
		progress(i+1, len(names))
		set := s.sets[expr.Operand{Name: name}]
		at := slices.IndexFunc(targets, func(t target) bool { return slices.Contains(set.Seeds(), t.seed) })
		if at < 0 {
			result.OtherSeed++
			continue
		}
		c, err := s.compareWith(ctx, targets[at], own, set)
		if err != nil {
			return nil, err
		}
		n := api.Neighbor{Name: name, Score: c.BToA.Tau.Value, Size: c.B, Both: c.Both, Containment: c.BToA.Tau, Jaccard: c.Jaccard}
		if result.By == api.Jaccard {
			n.Score = c.Jaccard.Value
		}
		if isItself := len(own) == 1 && own[0].Name == name; !isItself && c.Both.Value >= 0.5 {
			result.Sets = append(result.Sets, n)
		}
	}
	rank(result.Sets)
	result.Sets = result.Sets[:min(len(result.Sets), cmp.Or(r.Limit, defaultNeighbors))]
	for _, n := range result.Sets {
		s.noteRules([]bundle.Set{own[0], s.sets[expr.Operand{Name: n.Name}]})
	}
	result.Notes = s.notes
	return result, nil
}

func (s *scope) compareWith(ctx context.Context, t target, own []bundle.Set, set bundle.Set) (hllset.Comparison, error) {
	other, err := set.At(t.seed)
	if err != nil {
		return hllset.Comparison{}, err
	}
	c, err := expr.Compare(t.term, expr.Of(other))
	if t.isOneSet && own[0].MinHash != nil && set.MinHash != nil && err == nil {
		if sample, mismatch := minhash.NewSample(own[0].MinHash, set.MinHash); mismatch == nil {
			c = sample.Sharpen(c, func(m uint64) bool { return m&1 != 0 }, func(m uint64) bool { return m&2 != 0 })
		}
	}
	return c, cmp.Or(err, ctx.Err())
}

// A target is the expression that sets are ranked against, under one seed.
type target struct {
	seed     seeds.ID
	term     *expr.Term
	isOneSet bool
}

func (s *scope) targets(ctx context.Context, own []bundle.Set, ranked int) ([]target, error) {
	common, err := commonSeeds(own)
	if err != nil {
		return nil, err
	}
	targets := make([]target, len(common))
	for i, seed := range common {
		b, err := s.bindUnder(ctx, seed, nil, s.roots...)
		if err != nil {
			return nil, err
		}
		union, err := b.terms[0].Fingerprint()
		switch {
		case err != nil:
			return nil, err
		case union != nil:
			targets[i] = target{seed, expr.Of(union), len(own) == 1}
		case ranked > maxFitted:
			return nil, api.Errorf(api.OverLimit, "an expression other than a union is compared with at most %d sets, not %d: choose fewer with a pattern", maxFitted, ranked)
		default:
			targets[i] = target{seed: seed, term: b.terms[0]}
		}
	}
	return targets, nil
}

// rank sorts by score. A small set can seem to lie within a huge one by chance,
// so an overlap that could be nothing does not outrank one that is sure.
func rank(neighbors []api.Neighbor) {
	sure := func(n api.Neighbor) float64 { return min(n.Both.Low, 0.001) }
	slices.SortStableFunc(neighbors, func(a, b api.Neighbor) int {
		return cmp.Or(cmp.Compare(sure(b), sure(a)), cmp.Compare(b.Score, a.Score), cmp.Compare(b.Jaccard.Value, a.Jaccard.Value))
	})
}
