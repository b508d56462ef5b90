package site

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// recipeOf says how to hash tokens for a set.
func (s *Site) recipeOf(set consensus.Set) (bundle.Recipe, error) {
	recipe, ring := bundle.Recipe{Params: set.Params()}, s.seeds()
	for _, id := range set.Seeds {
		seed, known := ring.byID[id]
		if !known {
			return bundle.Recipe{}, errForeign(set.Name)
		}
		recipe.Seeds = append(recipe.Seeds, seed)
	}
	return recipe, nil
}

// usualRecipe says how to hash tokens for a new set.
func (s *Site) usualRecipe(shape api.Shape) (bundle.Recipe, error) {
	shape, err := shape.Resolve()
	if err != nil {
		return bundle.Recipe{}, err
	} else if s.Catalog.Site().ID == "" {
		return bundle.Recipe{}, errNotFounded
	}
	return bundle.Recipe{Params: shape.Params(), Seeds: s.seeds().own[:shape.Seeds]}, nil
}

// sketch hashes the tokens that feed yields, for the sets as this node knows them.
func (s *Site) sketch(ctx context.Context, shape api.Shape, feed func(tokens.Sink) error) ([]bundle.Set, error) {
	usual, err := s.usualRecipe(shape)
	if err != nil {
		return nil, err
	}
	sketcher := bundle.NewSketcher(func(name string) (bundle.Recipe, error) {
		if err := AccessOf(ctx).check(name); err != nil {
			return bundle.Recipe{}, err
		}
		if set, exists := s.Catalog.Set(name); exists {
			return s.recipeOf(set)
		}
		return usual, nil
	})
	sketcher.MaxMemory = s.MaxMemory
	if err := feed(func(set string, batch [][]byte) error { return cmp.Or(ctx.Err(), sketcher.Add(set, batch)) }); err != nil {
		return nil, err
	}
	return sketcher.Sets(), nil
}

// Add adds tokens to sets, and makes those that are missing.
func (s *Site) Add(ctx context.Context, r api.AddRequest) (*api.Written, error) {
	feed := func(sink tokens.Sink) error {
		for _, name := range slices.Sorted(maps.Keys(r.Sets)) {
			batch := make([][]byte, 0, len(r.Sets[name]))
			for i, value := range r.Sets[name] {
				token, err := tokens.Normalize([]byte(value))
				if err != nil {
					return fmt.Errorf("token %d of set %q: %w", i+1, name, err)
				} else if len(token) > 0 {
					batch = append(batch, token)
				}
			}
			if err := sink(name, batch); err != nil {
				return err
			}
		}
		return nil
	}
	return redo(func() (*api.Written, error) {
		sets, err := s.sketch(ctx, r.Shape, feed)
		if err != nil {
			return nil, err
		}
		return s.write(ctx, sets, r.Policy, true)
	})
}

// redo repeats a write whose fingerprints were made for sets that have changed since.
func redo(write func() (*api.Written, error)) (*api.Written, error) {
	for attempt := 1; ; attempt++ {
		if written, err := write(); api.CodeOf(err) != api.Stale || attempt == maxAttempts {
			return written, err
		}
	}
}

// Load is [Site.Add] for tokens that can be read only once. Nothing is applied
// until feed has returned.
func (s *Site) Load(ctx context.Context, r api.StreamRequest, feed func(tokens.Sink) error) (*api.Written, error) {
	if err := s.current(ctx, r.Ack); err != nil {
		return nil, notBegun(err)
	}
	sets, err := s.sketch(ctx, r.Shape, feed)
	if err != nil {
		return nil, err
	}
	return s.write(ctx, sets, r.Policy, true)
}

// Upload loads the tokens of a file.
func (s *Site) Upload(ctx context.Context, r api.UploadRequest, file io.Reader) (*api.Written, error) {
	var summary tokens.Summary
	written, err := s.Load(ctx, api.StreamRequest{Shape: r.Shape, Policy: r.Policy}, func(sink tokens.Sink) (err error) {
		summary, err = query.ReadInput(file, r.Input, sink)
		return err
	})
	if err != nil {
		return nil, err
	}
	written.Read = &summary
	return written, nil
}

// Import adds the sets of a bundle. One that is missing is made under the bundle's seeds.
func (s *Site) Import(ctx context.Context, r api.ImportRequest, file io.Reader) (*api.Written, error) {
	sets, err := bundle.Read(file, s.MaxMemory)
	if err != nil {
		return nil, err
	}
	return s.write(ctx, sets, r.Policy, r.FromRecipes)
}

// UnionInto adds the tokens of some sets to another.
func (s *Site) UnionInto(ctx context.Context, r api.UnionRequest) (*api.Written, error) {
	union, err := s.Union(ctx, r.Into, api.Expressions{Expressions: r.Expressions, Read: r.Ack})
	if err != nil {
		return nil, err
	}
	return s.write(ctx, []bundle.Set{union}, r.Policy, false)
}

// Recipes tells a client how to hash its tokens itself.
func (s *Site) Recipes(ctx context.Context, r api.RecipesRequest) (*api.Recipes, error) {
	access := AccessOf(ctx)
	if !access.Seeds {
		return nil, api.Errorf(api.Forbidden, "this access token may not read the site's seeds: send the tokens themselves")
	}
	if err := s.current(ctx, r.Read); err != nil {
		return nil, notBegun(err)
	}
	usual, err := s.usualRecipe(r.Shape)
	if err != nil {
		return nil, err
	}
	recipes, usualIDs := &api.Recipes{Default: publish(usual), Others: []api.Recipe{}}, idsOf(usual.Seeds)
	places := make(map[string]int)
	for _, set := range s.Catalog.Sets(func(name string) bool { return access.covers(name) && (r.Pattern == "" || expr.Match(r.Pattern, name)) }) {
		if set.Params() == usual.Params && slices.Equal(set.Seeds, usualIDs) {
			continue
		}
		kind := fmt.Sprint(set.Params(), set.Seeds)
		if _, seen := places[kind]; !seen {
			recipe, _ := s.recipeOf(set) // without seeds for a foreign set, which the client then refuses
			places[kind], recipes.Others = len(recipes.Others), append(recipes.Others, publish(recipe))
		}
		others := &recipes.Others[places[kind]]
		others.Sets = append(others.Sets, set.Name)
	}
	return recipes, nil
}

func publish(r bundle.Recipe) api.Recipe {
	recipe := api.Recipe{P: r.Params.P, Levels: r.Params.Levels, Seeds: [][]byte{}}
	for _, seed := range r.Seeds {
		data, _ := seed.MarshalBinary() // which cannot fail
		recipe.Seeds = append(recipe.Seeds, data)
	}
	return recipe
}
