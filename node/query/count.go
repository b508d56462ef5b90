package query

import (
	"context"
	"math/bits"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
)

// Count estimates the size of each expression.
func (e *Engine) Count(ctx context.Context, r api.Expressions) (*api.Counts, error) {
	s, err := e.scope(ctx, r.Read, r.Expressions...)
	if err != nil {
		return nil, err
	}
	counts := &api.Counts{Results: make([]api.Count, len(s.roots))}
	for i, root := range s.roots {
		terms, err := s.bind(root)
		if err != nil {
			return nil, err
		}
		counts.Results[i].Expression = r.Expressions[i]
		if counts.Results[i].Estimate, err = terms[0].Count(); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	return counts, nil
}

// terms binds expressions that are to be related to one another.
func (e *Engine) terms(ctx context.Context, c api.Consistency, texts ...string) ([]*expr.Term, error) {
	s, err := e.scope(ctx, c, texts...)
	if err != nil {
		return nil, err
	}
	return s.bind(s.roots...)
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
	terms, err := e.terms(ctx, r.Read, r.A, r.B)
	if err != nil {
		return nil, err
	}
	c, err := expr.Compare(terms[0], terms[1])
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
		AToB: judge(c.AToB), BToA: judge(c.BToA),
	}, nil
}

// Venn estimates every region of the Venn diagram of up to eight expressions,
// those in the fewest sets first.
func (e *Engine) Venn(ctx context.Context, r api.Expressions) (*api.Venn, error) {
	terms, err := e.terms(ctx, r.Read, r.Expressions...)
	if err != nil {
		return nil, err
	}
	sizes, err := expr.Regions(terms...)
	if err != nil {
		return nil, err
	}
	venn := &api.Venn{Sets: r.Expressions}
	for i, size := range sizes {
		region := api.Region{Estimate: size}
		for members := uint(i + 1); members != 0; members &= members - 1 {
			region.In = append(region.In, r.Expressions[bits.TrailingZeros(members)])
		}
		venn.Regions = append(venn.Regions, region)
	}
	slices.SortStableFunc(venn.Regions, func(a, b api.Region) int { return len(a.In) - len(b.In) })
	return venn, nil
}

// Overlap estimates the union and the intersection of any number of expressions.
func (e *Engine) Overlap(ctx context.Context, r api.Expressions) (*api.Overlap, error) {
	terms, err := e.terms(ctx, r.Read, r.Expressions...)
	if err != nil {
		return nil, err
	}
	all, err := expr.Intersection(terms...)
	if err != nil {
		return nil, err
	}
	either, err := expr.Union(terms...)
	if err != nil {
		return nil, err
	}
	c, err := expr.Compare(all, either)
	return &api.Overlap{Union: c.B, Intersection: c.A, Jaccard: c.AToB.Tau}, err
}
