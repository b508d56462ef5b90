package bundle

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// Union returns the tokens of one or more segments, under those seeds and with
// those companions that all of them have: under any other, tokens would be
// missing. Counts add up. If there is no such seed, the error is a [*hllset.SeedError].
func Union(segments ...Segment) (union Segment, err error) {
	if len(segments) == 1 {
		return segments[0], nil
	}
	for _, f := range segments[0].Fingerprints {
		f, err := combine(segments, func(s Segment) *hllset.Fingerprint { return s.Under(f.Seed()) }, hllset.Union)
		if err != nil {
			return Segment{}, err
		} else if f != nil {
			union.Fingerprints = append(union.Fingerprints, f)
		}
	}
	if seed := segments[0].Fingerprints[0].Seed(); union.Fingerprints == nil {
		other := segments[slices.IndexFunc(segments, func(s Segment) bool { return s.Under(seed) == nil })]
		return Segment{}, &hllset.SeedError{A: seed, B: other.Fingerprints[0].Seed()}
	}
	var errs [3]error
	union.MinHash, errs[0] = combine(segments, func(s Segment) *minhash.Sketch { return s.MinHash }, minhash.Union)
	union.Bloom, errs[1] = combine(segments, func(s Segment) *bloom.Filter { return s.Bloom }, bloom.Union)
	union.CountMin, errs[2] = combine(segments, func(s Segment) *countmin.Sketch { return s.CountMin }, countmin.Sum)
	return union, cmp.Or(errs[:]...)
}

// combine joins one part of each segment, or returns nil if any lacks it.
func combine[Part any](segments []Segment, part func(Segment) *Part, join func(...*Part) (*Part, error)) (*Part, error) {
	parts := make([]*Part, len(segments))
	for i, s := range segments {
		if parts[i] = part(s); parts[i] == nil {
			return nil, nil
		}
	}
	return join(parts...)
}

// Merge joins lists of sets into one, sorted by name. Sets of one name become their [Union].
func Merge(lists ...[]Set) ([]Set, error) {
	byName := make(map[string]Set)
	for _, set := range slices.Concat(lists...) {
		if err := set.check(); err != nil {
			return nil, err
		}
		if earlier, seen := byName[set.Name]; seen {
			var err error
			if set, err = merge(earlier, set); err != nil {
				return nil, fmt.Errorf("set %q is in two inputs: %w", earlier.Name, err)
			}
		}
		byName[set.Name] = set
	}
	return slices.SortedFunc(maps.Values(byName), compareNames), nil
}

func merge(a, b Set) (out Set, err error) {
	switch {
	case cmp.Or(a.Rule, tokens.Text) != cmp.Or(b.Rule, tokens.Text):
		return out, fmt.Errorf("one has the normalisation %s, and the other %s", cmp.Or(a.Rule, tokens.Text), cmp.Or(b.Rule, tokens.Text))
	case a.Steps != nil || b.Steps != nil:
		return out, errors.New("tokens were removed from it, and there is no telling what came first: give one another name")
	case (a.Window == nil) != (b.Window == nil) || a.Window != nil && a.Window.Length != b.Window.Length:
		return out, errors.New("they differ in their epochs")
	}
	out = Set{Name: a.Name, Rule: a.Rule, Snapshots: slices.Concat(a.Snapshots, b.Snapshots)}
	slices.SortStableFunc(out.Snapshots, func(x, y Snapshot) int { return x.Time.Compare(y.Time) })
	out.Snapshots = slices.CompactFunc(out.Snapshots, func(x, y Snapshot) bool { return x.Tag == y.Tag && x.Time.Equal(y.Time) })
	if out.Segment, err = Union(a.Segment, b.Segment); err == nil && a.Window != nil {
		out, err = mergeWindows(out, a.Window, b.Window)
	}
	if err != nil {
		return Set{}, err
	}
	return out, out.check()
}

// mergeWindows ends at the later of two, and forgets what the longer would.
func mergeWindows(out Set, a, b *Window) (Set, error) {
	empty, err := out.Emptied()
	last := max(a.Current(), b.Current())
	w := &Window{Length: a.Length, Keep: max(a.Keep, b.Keep)}
	w.First = max(min(a.First, b.First), last+1-int64(w.Keep))
	w.Epochs = slices.Repeat([]Segment{empty}, int(last+1-w.First))
	for _, from := range []*Window{a, b} {
		for epoch := max(from.First, w.First); epoch <= from.Current() && err == nil; epoch++ {
			w.Epochs[epoch-w.First], err = Union(w.Epochs[epoch-w.First], from.Epochs[epoch-from.First])
		}
	}
	if err != nil {
		return Set{}, err
	}
	return out.WithWindow(w)
}

// Emptied returns a segment of no tokens, under the same seeds and with the same companions.
func (s Segment) Emptied() (empty Segment, err error) {
	var errs [4]error
	empty.Fingerprints = make([]*hllset.Fingerprint, len(s.Fingerprints))
	for i, f := range s.Fingerprints {
		empty.Fingerprints[i], errs[0] = hllset.Empty(f.Seed(), f.Params())
	}
	if s.MinHash != nil {
		empty.MinHash, errs[1] = minhash.Empty(s.MinHash.Seed(), s.MinHash.K())
	}
	if s.Bloom != nil {
		empty.Bloom, errs[2] = bloom.Empty(s.Bloom.Seed(), s.Bloom.Spec())
	}
	if s.CountMin != nil {
		empty.CountMin, errs[3] = countmin.Empty(s.CountMin.Seed(), s.CountMin.Spec())
	}
	return empty, cmp.Or(errs[:]...)
}
