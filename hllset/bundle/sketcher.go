package bundle

import (
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Recipe says how the fingerprints of one set are made.
type Recipe struct {
	Params hllset.Params
	Seeds  []seeds.Seed
}

// A Sketcher builds named sets from tokens. It is not safe for concurrent use.
type Sketcher struct {
	// MaxMemory is the most bytes that the sets may take, [DefaultMemory] at first.
	MaxMemory int64

	memory   int64
	recipe   func(set string) (Recipe, error)
	builders map[string][]*hllset.Builder
}

// NewSketcher returns a sketcher that asks for each set's recipe when it first
// meets the set.
func NewSketcher(recipe func(set string) (Recipe, error)) *Sketcher {
	return &Sketcher{MaxMemory: DefaultMemory, recipe: recipe, builders: make(map[string][]*hllset.Builder)}
}

// Add adds tokens to a set, and makes the set even if there are none.
func (s *Sketcher) Add(set string, tokens [][]byte) error {
	builders, known := s.builders[set]
	if !known {
		var err error
		if builders, err = s.newSet(set); err != nil {
			return err
		}
	}
	for _, b := range builders {
		if known {
			s.memory -= int64(b.MemorySize())
		}
		b.AddBatch(tokens)
		s.memory += int64(b.MemorySize())
	}
	if s.memory > s.MaxMemory {
		return fmt.Errorf("%w: its sets would take more than %d MiB of memory", ErrTooLarge, s.MaxMemory>>20)
	}
	return nil
}

func (s *Sketcher) newSet(name string) ([]*hllset.Builder, error) {
	if err := expr.CheckName(name); err != nil {
		return nil, err
	}
	if len(s.builders) == MaxSets {
		return nil, fmt.Errorf("%w: it holds at most %d sets", ErrTooLarge, MaxSets)
	}
	recipe, err := s.recipe(name)
	if err != nil {
		return nil, err
	}
	if n := len(recipe.Seeds); n == 0 || n > seeds.MaxPerSet {
		return nil, fmt.Errorf("a set is kept under 1 to %d seeds, not %d", seeds.MaxPerSet, n)
	}
	builders := make([]*hllset.Builder, len(recipe.Seeds))
	for i, seed := range recipe.Seeds {
		if builders[i], err = hllset.NewBuilder(seed, recipe.Params); err != nil {
			return nil, err
		}
	}
	s.builders[name] = builders
	return builders, nil
}

// Sets returns the sets made so far, sorted by name.
func (s *Sketcher) Sets() []Set {
	sets := make([]Set, 0, len(s.builders))
	for name, builders := range s.builders {
		set := Set{Name: name}
		for _, b := range builders {
			set.Fingerprints = append(set.Fingerprints, b.Fingerprint())
		}
		sets = append(sets, set)
	}
	slices.SortFunc(sets, compareNames)
	return sets
}
