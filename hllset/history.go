package hllset

import (
	"errors"
	"sync"

	"github.com/hllmesh/hllmesh/seeds"
)

// A History is a set from which tokens were removed.
//
// No bit is ever cleared, since other tokens may have lit it too. A history keeps
// what was added and what was removed as segments, and a token belongs to the set
// if the last segment that holds it is an added one.
type History struct {
	// segments are added and removed in turn. None is empty, and all are of one size.
	segments []*matrix
	count    func() Estimate
}

// Replay returns the set that results from adding the first segment, removing the
// second, adding the third and so on. If nothing was removed, that is a [*Fingerprint].
func Replay(segments ...*Fingerprint) (Set, error) {
	if len(segments) == 0 || len(segments) >= maxGrid {
		return nil, errors.New("a history takes at least one segment, and not hundreds of thousands")
	}
	params, err := commonParams(asSets(segments))
	if err != nil {
		return nil, err
	}
	var kept []*Fingerprint
	for i, f := range segments {
		last := len(kept) - 1
		switch {
		case f.IsEmpty() || last < 0 && i%2 == 1: // It changes nothing.
		case last%2 == i%2: // Two additions in a row, or two removals, are one.
			kept[last], err = Union(kept[last], f)
		default:
			f, err = f.Fold(params)
			kept = append(kept, f)
		}
		if err != nil {
			return nil, err
		}
	}
	switch len(kept) {
	case 0:
		return segments[0].Fold(params)
	case 1:
		return kept[0], nil
	}
	h := new(History)
	for _, f := range kept {
		h.segments = append(h.segments, &f.m)
	}
	h.count = sync.OnceValue(func() Estimate {
		return newGrid([][]*matrix{h.segments}).measure(func(uint64) bool { return true }).Estimate
	})
	return h, nil
}

// Seed returns the id of the seed that the segments were made under.
func (h *History) Seed() seeds.ID { return h.segments[0].seed }

// Params returns the parameters of the segments.
func (h *History) Params() Params { return h.segments[0].params }

// Count estimates the number of tokens that the set holds now. The history remembers the answer.
func (h *History) Count() Estimate { return h.count() }

// Ever returns the fingerprint of every token that was ever added.
func (h *History) Ever() *Fingerprint {
	ever := &Fingerprint{m: h.segments[0].clone()}
	inPlace := draft{matrix: &ever.m}
	for i := 2; i < len(h.segments); i += 2 {
		inPlace.merge(h.segments[i])
	}
	return ever
}

func (h *History) matrices() []*matrix { return h.segments }
