package site

import (
	"context"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
)

// maxSetsAtOnce is the most sets that one command of the catalog makes.
const maxSetsAtOnce = 200_000

// Create makes empty sets, all or none.
func (s *Site) Create(ctx context.Context, r api.CreateRequest) (*api.Empty, error) {
	shape, err := r.Resolve()
	switch {
	case err != nil:
		return nil, err
	case len(r.Sets) == 0:
		return nil, api.Errorf(api.Invalid, "name the sets to create")
	case r.Reset && r.NoFail:
		return nil, api.Errorf(api.Invalid, "reset empties a set that exists, and no-fail leaves it be: choose one")
	case s.Catalog.Site().ID == "":
		return nil, errNotFounded
	}
	if err := AccessOf(ctx).check(r.Sets...); err != nil {
		return nil, err
	}
	command := &consensus.CreateSets{}
	if r.Reset {
		command.Existing = consensus.Reset
	} else if r.NoFail {
		command.Existing = consensus.Keep
	}
	ids := idsOf(s.seeds().own[:shape.Seeds])
	for _, name := range slices.Compact(slices.Sorted(slices.Values(r.Sets))) {
		command.Sets = append(command.Sets, consensus.Spec{Name: name, P: shape.P, Levels: shape.Levels, Seeds: ids})
	}
	return s.createSets(ctx, command)
}

func (s *Site) createSets(ctx context.Context, c *consensus.CreateSets) (*api.Empty, error) {
	if len(c.Sets) > maxSetsAtOnce {
		return nil, api.Errorf(api.OverLimit, "one request makes at most %d sets, not %d: split it", maxSetsAtOnce, len(c.Sets))
	}
	return s.propose(ctx, consensus.Command{CreateSets: c})
}

// Drop removes a set or a view.
func (s *Site) Drop(ctx context.Context, r api.Named) (*api.Empty, error) {
	if err := AccessOf(ctx).check(r.Name); err != nil {
		return nil, err
	}
	return s.propose(ctx, consensus.Command{Drop: &consensus.Drop{Name: r.Name}})
}

// Fold lowers the p of a set.
func (s *Site) Fold(ctx context.Context, r api.FoldRequest) (*api.Empty, error) {
	if err := AccessOf(ctx).check(r.Name); err != nil {
		return nil, err
	}
	return s.propose(ctx, consensus.Command{Fold: &consensus.Fold{Name: r.Name, P: r.P}})
}

// Define stores a view, in place of any of the same name.
func (s *Site) Define(ctx context.Context, v api.View) (*api.Empty, error) {
	if err := AccessOf(ctx).whole("views"); err != nil {
		return nil, err
	}
	if err := s.CheckView(ctx, v); err != nil {
		return nil, err
	}
	return s.propose(ctx, consensus.Command{CreateView: &consensus.View{Name: v.Name, Expression: v.Expression}})
}
