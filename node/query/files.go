package query

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

// A File is the sets of one input.
type File struct {
	Name string
	Sets []bundle.Set
}

// Files returns an engine over the sets of some inputs. The keys give the seeds
// that triangulation needs.
//
// One name in two inputs is their union. Under different seeds that is an error,
// except in a triangulation, where each seed is one more context.
func Files(files []File, keys []seeds.Key) *Engine {
	src := &fileSource{parts: make(map[string][]part), keys: keys}
	for _, file := range files {
		for _, set := range file.Sets {
			src.parts[set.Name] = append(src.parts[set.Name], part{file.Name, set})
		}
	}
	return &Engine{Read: func(_ context.Context, _ api.Consistency, use func(Source) error) error { return use(src) }}
}

// A part is what one input holds of a set.
type part struct {
	file string
	set  bundle.Set
}

type fileSource struct {
	parts map[string][]part
	keys  []seeds.Key
}

func (s *fileSource) Names(match func(string) bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.parts)), func(name string) bool { return !match(name) })
}

func (s *fileSource) Has(name string) bool             { return s.parts[name] != nil }
func (*fileSource) Views(func(string) bool) []api.View { return nil }
func (*fileSource) View(string) (string, bool)         { return "", false }

func (s *fileSource) Load(_ context.Context, names []string) ([]bundle.Set, error) {
	sets := make([]bundle.Set, len(names))
	for i, name := range names {
		parts := s.parts[name]
		sets[i] = parts[0].set
		for _, p := range parts[1:] {
			merged, err := bundle.Merge([]bundle.Set{sets[i], p.set})
			if err != nil {
				return nil, fmt.Errorf("%s and %s: %w", parts[0].file, p.file, err)
			}
			sets[i] = merged[0]
		}
	}
	return sets, nil
}

func (s *fileSource) Contexts(_ context.Context, name string) ([]triangulate.Local, error) {
	known := make(map[seeds.ID]seeds.Seed)
	for _, key := range s.keys {
		for _, seed := range key.Seeds(seeds.MaxPerSet) {
			known[seed.ID()] = seed
		}
	}
	// Inputs that share a seed are parts of one set, which no seed may lack.
	var wholes []part
	for _, p := range s.parts[name] {
		at := slices.IndexFunc(wholes, func(w part) bool {
			return slices.ContainsFunc(p.set.Fingerprints, func(f *hllset.Fingerprint) bool { return w.set.Under(f.Seed()) != nil })
		})
		if at < 0 {
			wholes = append(wholes, p)
			continue
		}
		merged, err := bundle.Merge([]bundle.Set{wholes[at].set, p.set})
		if err != nil {
			return nil, err
		}
		wholes[at].set = merged[0]
	}
	var locals []triangulate.Local
	for _, w := range wholes {
		before := len(locals)
		for _, f := range w.set.Fingerprints {
			if seed, isKnown := known[f.Seed()]; isKnown {
				locals = append(locals, triangulate.Local{Source: w.file, Fingerprint: f, Seed: seed})
			}
		}
		if len(locals) == before {
			return nil, api.Errorf(api.Invalid, "%s holds set %q under seed %s, and a bundle never holds its seeds: give the phrase with --seed or --seed-file",
				w.file, name, w.set.Fingerprints[0].Seed())
		}
	}
	return locals, nil
}
