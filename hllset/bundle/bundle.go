// Package bundle reads and writes .hll files: named sets, each with one
// fingerprint for every seed that it is kept under. A bundle carries the public
// ids of seeds, and never a seed.
package bundle

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/seeds"
)

// MaxSets is the most sets in one bundle.
const MaxSets = 1_000_000

// A Set is a name with the fingerprints of the same tokens under different seeds.
type Set struct {
	Name         string
	Fingerprints []*hllset.Fingerprint
}

// Under returns the set's fingerprint under a seed, or nil.
func (s Set) Under(seed seeds.ID) *hllset.Fingerprint {
	for _, f := range s.Fingerprints {
		if f.Seed() == seed {
			return f
		}
	}
	return nil
}

func (s Set) check() error {
	if err := expr.CheckName(s.Name); err != nil {
		return err
	}
	if n := len(s.Fingerprints); n == 0 || n > seeds.MaxPerSet {
		return fmt.Errorf("set %q has %d fingerprints, and must have from 1 to %d", s.Name, n, seeds.MaxPerSet)
	}
	for i, f := range s.Fingerprints {
		if (Set{Fingerprints: s.Fingerprints[:i]}).Under(f.Seed()) != nil {
			return fmt.Errorf("set %q has two fingerprints under seed %s", s.Name, f.Seed())
		}
	}
	return nil
}

// Merge joins lists of sets into one, sorted by name. Sets of one name become
// their union, under those seeds that all of them have: under any other, tokens
// would be missing. If there is no such seed, the error is a [*hllset.SeedError].
func Merge(lists ...[]Set) ([]Set, error) {
	byName := make(map[string]Set)
	for _, set := range slices.Concat(lists...) {
		if err := set.check(); err != nil {
			return nil, err
		}
		if earlier, seen := byName[set.Name]; seen {
			var err error
			if set, err = union(earlier, set); err != nil {
				return nil, fmt.Errorf("set %q is in two inputs: %w", earlier.Name, err)
			}
		}
		byName[set.Name] = set
	}
	return slices.SortedFunc(maps.Values(byName), compareNames), nil
}

func compareNames(a, b Set) int { return cmp.Compare(a.Name, b.Name) }

func union(a, b Set) (Set, error) {
	out := Set{Name: a.Name}
	for _, f := range a.Fingerprints {
		if g := b.Under(f.Seed()); g != nil {
			both, err := hllset.Union(f, g)
			if err != nil {
				return Set{}, err
			}
			out.Fingerprints = append(out.Fingerprints, both)
		}
	}
	if out.Fingerprints == nil {
		return Set{}, &hllset.SeedError{A: a.Fingerprints[0].Seed(), B: b.Fingerprints[0].Seed()}
	}
	return out, nil
}
