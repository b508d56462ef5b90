package query

import (
	"context"
	"math/bits"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
)

// Count estimates the size of each expression.
func (e *Engine) Count(ctx context.Context, r api.Expressions) (*api.Counts, error) {
	s, err := e.scope(ctx, r, 0)
	if err != nil {
		return nil, err
	}
	counts := &api.Counts{Results: make([]api.Count, len(s.roots))}
	for i, root := range s.roots {
		b, err := s.bind(ctx, root)
		if err != nil {
			return nil, err
		}
		counts.Results[i].Expression = r.Expressions[i]
		if counts.Results[i].Estimate, err = b.count(b.terms[0]); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	counts.Notes = s.notes
	return counts, nil
}

// related binds expressions that are to be related to one another.
func (e *Engine) related(ctx context.Context, r api.Expressions) (*binding, api.Notes, error) {
	s, err := e.scope(ctx, r, 0)
	if err != nil {
		return nil, api.Notes{}, err
	}
	b, err := s.bind(ctx, s.roots...)
	if len(s.roots) == 1 && len(s.patterns) > 0 {
		s.notes.Warnings = append(s.notes.Warnings, "a pattern is one operand, the union of its matches: to relate those to one another, name each")
	}
	return b, s.notes, err
}

func (e *Engine) compare(ctx context.Context, r api.Expressions) (hllset.Comparison, api.Notes, error) {
	b, notes, err := e.related(ctx, r)
	if err != nil {
		return hllset.Comparison{}, notes, err
	}
	c, err := b.compare(b.terms[0], b.terms[1])
	return c, notes, err
}

func thresholdsOf(given api.Thresholds) (hllset.Thresholds, error) {
	t := hllset.Thresholds{Tau: hllset.DefaultTau, Rho: hllset.DefaultRho}
	if given.Tau != nil {
		t.Tau = *given.Tau
	}
	if given.Rho != nil {
		t.Rho = *given.Rho
	}
	return t, t.Validate()
}

// Compare estimates how two expressions overlap.
func (e *Engine) Compare(ctx context.Context, r api.CompareRequest) (*api.Comparison, error) {
	thresholds, err := thresholdsOf(r.Thresholds)
	if err != nil {
		return nil, err
	}
	c, notes, err := e.compare(ctx, api.Expressions{Expressions: []string{r.A, r.B}, Read: r.Read, Fresh: r.Fresh})
	if err != nil {
		return nil, err
	}
	judge := func(s hllset.BSS) api.BSS {
		return api.BSS{
			Tau: s.Tau.Value, TauLow: s.Tau.Low, TauHigh: s.Tau.High, Rho: s.Rho.Value, RhoLow: s.Rho.Low, RhoHigh: s.Rho.High,
			Morphism: !s.Tau.Saturated && thresholds.Morphism(s.Tau.Value, s.Rho.Value),
		}
	}
	return &api.Comparison{
		A: c.A, B: c.B, Both: c.Both, OnlyA: c.OnlyA, OnlyB: c.OnlyB, Union: c.Union, Jaccard: c.Jaccard,
		AToB: judge(c.AToB), BToA: judge(c.BToA), Notes: notes,
	}, nil
}

// Delta estimates what changed from one expression to another.
func (e *Engine) Delta(ctx context.Context, r api.DeltaRequest) (*api.Delta, error) {
	c, notes, err := e.compare(ctx, api.Expressions{Expressions: []string{r.Old, r.New}, Read: r.Read, Fresh: r.Fresh})
	if err != nil {
		return nil, err
	}
	return &api.Delta{Delta: evolve.DeltaOf(c), Notes: notes}, nil
}

// Venn estimates every region of the Venn diagram of up to eight expressions,
// those in the fewest sets first.
func (e *Engine) Venn(ctx context.Context, r api.Expressions) (*api.Venn, error) {
	b, notes, err := e.related(ctx, r)
	if err != nil {
		return nil, err
	}
	sizes, err := expr.Regions(b.terms...)
	if err != nil {
		return nil, err
	}
	venn, sample := &api.Venn{Sets: r.Expressions, Notes: notes}, b.sample()
	for i, size := range sizes {
		region := api.Region{Estimate: size}
		for members := uint(i + 1); members != 0; members &= members - 1 {
			region.In = append(region.In, r.Expressions[bits.TrailingZeros(members)])
		}
		if sample != nil {
			region.Estimate, _ = sample.Sharper(size, func(members uint64) bool {
				for j, t := range b.terms {
					if b.selector(t)(members) != ((i+1)>>j&1 != 0) {
						return false
					}
				}
				return true
			})
		}
		venn.Regions = append(venn.Regions, region)
	}
	slices.SortStableFunc(venn.Regions, func(a, b api.Region) int { return len(a.In) - len(b.In) })
	return venn, nil
}

// Overlap estimates the union and the intersection of any number of expressions.
func (e *Engine) Overlap(ctx context.Context, r api.Expressions) (*api.Overlap, error) {
	b, notes, err := e.related(ctx, r)
	if err != nil {
		return nil, err
	}
	all, err := expr.Intersection(b.terms...)
	if err != nil {
		return nil, err
	}
	either, err := expr.Union(b.terms...)
	if err != nil {
		return nil, err
	}
	c, err := b.compare(all, either)
	if err != nil {
		return nil, err
	}
	return &api.Overlap{Union: c.B, Intersection: c.A, Jaccard: c.AToB.Tau, Notes: notes}, nil
}
