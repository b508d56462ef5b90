// Package bundle reads and writes .hll files: named sets, each with one
// fingerprint for every seed that it is kept under. A bundle carries the public
// ids of seeds, and never a seed.
package bundle

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/seeds"
)

// Limits on a bundle.
const (
	MaxSets = 1_000_000
	// MaxFingerprints is for one segment: its own seeds, those of a rotation, and those of pacts.
	MaxFingerprints = 4 * seeds.MaxPerSet
	// MaxSteps is how often tokens can be removed from one set.
	MaxSteps     = 250
	MaxSnapshots = 1000 // of one set
)

// A Segment is some tokens, to which more can only be added.
type Segment struct {
	// Fingerprints are of the same tokens under different seeds.
	Fingerprints []*hllset.Fingerprint
	// The companions, any of which may be nil, are of those tokens too.
	MinHash  *minhash.Sketch
	Bloom    *bloom.Filter
	CountMin *countmin.Sketch
}

// Under returns the segment's fingerprint under a seed, or nil.
func (s Segment) Under(seed seeds.ID) *hllset.Fingerprint {
	for _, f := range s.Fingerprints {
		if f.Seed() == seed {
			return f
		}
	}
	return nil
}

// A Set is a name with its tokens.
type Set struct {
	Name string
	Rule tokens.Rule
	// Segment has all its tokens: for a window, those of its epochs. It is the zero
	// Segment if the set has Steps, for which there is only [Set.At].
	Segment
	// Steps, if tokens were ever removed, are what was added and what was removed, in turn.
	Steps     []Segment
	Window    *Window
	Snapshots []Snapshot // the oldest first
}

// A Snapshot is an earlier state of a set.
type Snapshot struct {
	Tag  string
	Time time.Time
	// Steps are as in a [Set]. If nothing had been removed there is one.
	Steps []Segment
}

// Of returns the snapshot as a set, named as in an expression.
func (s Snapshot) Of(set Set) Set {
	return Set{Name: set.Name + "@" + s.Tag, Rule: set.Rule}.WithSteps(s.Steps)
}

// Segments returns the steps of the set, or else its one segment.
func (s Set) Segments() []Segment {
	if s.Steps != nil {
		return s.Steps
	}
	return []Segment{s.Segment}
}

// WithSteps returns the set with other tokens: one segment, or several steps.
func (s Set) WithSteps(steps []Segment) Set {
	if s.Segment, s.Steps, s.Window = (Segment{}), steps, nil; len(steps) == 1 {
		s.Segment, s.Steps = steps[0], nil
	}
	return s
}

// Fingerprint returns one of the set's fingerprints, to tell its first seed and its size.
func (s Set) Fingerprint() *hllset.Fingerprint { return s.Segments()[0].Fingerprints[0] }

// Seeds returns the seeds that the set is kept under.
func (s Set) Seeds() []seeds.ID {
	fingerprints := s.Segments()[0].Fingerprints
	ids := make([]seeds.ID, len(fingerprints))
	for i, f := range fingerprints {
		ids[i] = f.Seed()
	}
	return ids
}

// At returns the set under one of its seeds, for estimates.
func (s Set) At(seed seeds.ID) (hllset.Set, error) {
	var steps []*hllset.Fingerprint
	for _, segment := range s.Segments() {
		if steps = append(steps, segment.Under(seed)); steps[len(steps)-1] == nil {
			return nil, fmt.Errorf("set %q: %w", s.Name, &hllset.SeedError{A: s.Fingerprint().Seed(), B: seed})
		}
	}
	if len(steps) == 1 {
		return steps[0], nil
	}
	return hllset.Replay(steps...)
}

// Count estimates the number of tokens in the set.
func (s Set) Count() (hllset.Estimate, error) {
	set, err := s.At(s.Fingerprint().Seed())
	if err != nil {
		return hllset.Estimate{}, err
	} else if s.MinHash == nil {
		return set.Count(), nil
	}
	return s.MinHash.Sharper(set.Count()), nil
}

// Map returns the set with each of its segments changed, those of epochs and snapshots too.
func (s Set) Map(change func(Segment) (Segment, error)) (_ Set, err error) {
	all := func(segments []Segment) []Segment {
		segments = slices.Clone(segments)
		for i := 0; i < len(segments) && err == nil; i++ {
			segments[i], err = change(segments[i])
		}
		return segments
	}
	window := s.Window
	if s = s.WithSteps(all(s.Segments())); window != nil {
		s.Window = &Window{Length: window.Length, Keep: window.Keep, First: window.First, Epochs: all(window.Epochs)}
	}
	s.Snapshots = slices.Clone(s.Snapshots)
	for i := range s.Snapshots {
		s.Snapshots[i].Steps = all(s.Snapshots[i].Steps)
	}
	return s, err
}

func (s Set) check() error {
	_, badRule := s.Rule.Resolve()
	if err := cmp.Or(expr.CheckName(s.Name), badRule); err != nil {
		return err
	}
	err := checkSteps(s.Segments())
	switch {
	case s.Steps != nil && (len(s.Steps) < 2 || s.Fingerprints != nil || s.Window != nil):
		err = errors.New("steps come two or more, and in place of fingerprints and a window")
	case len(s.Snapshots) > MaxSnapshots:
		err = fmt.Errorf("it has more than %d snapshots", MaxSnapshots)
	case s.Window != nil:
		err = cmp.Or(err, s.Window.check(s.Segment))
	}
	tags := make(map[string]bool)
	for _, snapshot := range s.Snapshots {
		if err = cmp.Or(err, expr.CheckName(snapshot.Tag), checkSteps(snapshot.Steps)); tags[snapshot.Tag] {
			err = fmt.Errorf("it has two snapshots %q", snapshot.Tag)
		}
		tags[snapshot.Tag] = true
	}
	if err != nil {
		return fmt.Errorf("set %q: %w", s.Name, err)
	}
	return nil
}

func checkSteps(steps []Segment) error {
	if len(steps) == 0 || len(steps) > 2*MaxSteps+1 {
		return fmt.Errorf("it must have 1 to %d segments", 2*MaxSteps+1)
	}
	first := steps[0].Fingerprints
	if len(first) == 0 || len(first) > MaxFingerprints {
		return fmt.Errorf("it has %d fingerprints, and must have from 1 to %d", len(first), MaxFingerprints)
	}
	for i, f := range first {
		if (Segment{Fingerprints: first[:i]}).Under(f.Seed()) != nil {
			return fmt.Errorf("it has two fingerprints under seed %s", f.Seed())
		}
	}
	for _, step := range steps {
		if len(steps) > 1 && !step.isLike(Segment{Fingerprints: first}) {
			return errors.New("its steps differ in their seeds, or have companion sketches")
		}
	}
	return nil
}

// isLike reports whether two segments have the same seeds and the same kinds of companion.
func (s Segment) isLike(o Segment) bool {
	return slices.EqualFunc(s.Fingerprints, o.Fingerprints, func(f, g *hllset.Fingerprint) bool { return f.Seed() == g.Seed() }) &&
		(s.MinHash == nil) == (o.MinHash == nil) && (s.Bloom == nil) == (o.Bloom == nil) && (s.CountMin == nil) == (o.CountMin == nil)
}

func compareNames(a, b Set) int { return cmp.Compare(a.Name, b.Name) }
