package query

import (
	"cmp"
	"context"
	"encoding/hex"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
)

func sizeOf(set bundle.Set) api.Size {
	return api.Size{Name: set.Name, Estimate: set.Fingerprints[0].Count()}
}

// List returns the sets and the views that match. There may be none.
func (e *Engine) List(ctx context.Context, s api.Selection) (*api.List, error) {
	list := new(api.List)
	err := e.read(ctx, s.Read, func(src Source) error {
		names, err := selected(src, s.Pattern)
		if api.CodeOf(err) == api.OverLimit {
			return err
		}
		sets, err := src.Load(ctx, names)
		list.Sets, list.Views = make([]api.Size, len(sets)), src.Views(matcher(s.Pattern))
		for i, set := range sets {
			list.Sets[i] = sizeOf(set)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return list, nil
}

// Describe tells how the selected sets are kept.
func (e *Engine) Describe(ctx context.Context, s api.Selection) (*api.Descriptions, error) {
	sets, err := e.load(ctx, s)
	if err != nil {
		return nil, err
	}
	all := &api.Descriptions{Sets: make([]api.Description, len(sets))}
	for i, set := range sets {
		params := set.Fingerprints[0].Params()
		all.Sets[i] = api.Description{Size: sizeOf(set), P: params.P, Levels: params.Levels, Error: params.RelativeError()}
		for _, f := range set.Fingerprints {
			digest := f.Digest()
			all.Sets[i].Fingerprints = append(all.Sets[i].Fingerprints, api.Fingerprint{
				Seed: f.Seed(), LitCells: f.Cells().Len(), Bytes: len(f.Encode()), Memory: f.MemorySize(), Digest: hex.EncodeToString(digest[:]),
			})
		}
	}
	return all, nil
}

// Export returns the selected sets, or one union.
func (e *Engine) Export(ctx context.Context, r api.ExportRequest) (sets []bundle.Set, err error) {
	switch {
	case r.Expression == "":
		sets, err = e.load(ctx, r.Selection)
	case r.Pattern != "":
		err = api.Errorf(api.Invalid, "give a pattern or a union, not both")
	default:
		sets = make([]bundle.Set, 1)
		sets[0], err = e.Union(ctx, cmp.Or(r.Name, "union"), api.Expressions{Expressions: []string{r.Expression}, Read: r.Read})
	}
	for i := 0; err == nil && r.P != 0 && i < len(sets); i++ {
		sets[i], err = folded(sets[i], r.P)
	}
	if err != nil {
		return nil, err
	}
	return sets, nil
}

func folded(set bundle.Set, p int) (bundle.Set, error) {
	out := bundle.Set{Name: set.Name}
	for _, f := range set.Fingerprints {
		f, err := f.Fold(hllset.Params{P: min(p, f.Params().P), Levels: f.Params().Levels})
		if err != nil {
			return out, err
		}
		out.Fingerprints = append(out.Fingerprints, f)
	}
	return out, nil
}

// Union returns the union of some expressions as a set, under each seed that
// they share. Only unions have fingerprints, so each expression must be one.
func (e *Engine) Union(ctx context.Context, name string, r api.Expressions) (bundle.Set, error) {
	set := bundle.Set{Name: name}
	if err := expr.CheckName(name); err != nil {
		return set, err
	}
	s, err := e.scope(ctx, r.Read, r.Expressions...)
	if err != nil {
		return set, err
	}
	common, err := commonSeeds(s.setsOf(s.roots))
	if err != nil {
		return set, err
	}
	for _, seed := range common {
		terms, err := s.bindUnder(seed, s.roots...)
		if err != nil {
			return set, err
		}
		union, err := expr.Union(terms...)
		if err != nil {
			return set, err
		}
		f, err := union.Fingerprint()
		if err != nil {
			return set, err
		} else if f == nil {
			return set, api.Errorf(api.Invalid, "only a union of sets has a fingerprint of its own: keep any other expression as a view")
		}
		set.Fingerprints = append(set.Fingerprints, f)
	}
	return set, nil
}
