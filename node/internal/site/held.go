package site

import (
	"cmp"
	"sync"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/node/query"
)

// A memo keeps something that was worked out from each of some sets, until the set changes.
type memo[Variant comparable, Value any] struct {
	mu   sync.Mutex
	sets map[uint64]map[Variant]remembered[Value]
}

type remembered[Value any] struct {
	entry   consensus.Set
	version uint64
	value   Value
}

func (m *memo[Variant, Value]) get(replica *gossip.Replica, entry consensus.Set, variant Variant, work func() (Value, error)) (Value, error) {
	version := replica.Version(entry.ID) // before the work, which may then see a later state
	m.mu.Lock()
	r, found := m.sets[entry.ID][variant]
	m.mu.Unlock()
	// The catalog replaces whatever it changes, so equal pointers mean equal content.
	if old := r.entry; found && r.version == version && old.Name == entry.Name && old.Steps == entry.Steps &&
		&old.Lanes[0] == &entry.Lanes[0] && old.Window == entry.Window && old.Companions == entry.Companions {
		return r.value, nil
	}
	value, err := work()
	if err != nil {
		return value, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sets == nil {
		m.sets = make(map[uint64]map[Variant]remembered[Value])
	}
	if m.sets[entry.ID] == nil {
		m.sets[entry.ID] = make(map[Variant]remembered[Value], 1)
	}
	m.sets[entry.ID][variant] = remembered[Value]{entry, version, value}
	return value, nil
}

// last returns what was worked out last, although the set may have changed since.
func (m *memo[Variant, Value]) last(set uint64, variant Variant) (Value, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r, found := m.sets[set][variant]
	return r.value, found
}

func (m *memo[Variant, Value]) forget(set uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.sets, set)
}

// held returns what this node holds of a set, without its snapshots.
func (s *Site) held(entry consensus.Set, parts query.Parts) (bundle.Set, error) {
	if entry.Window == nil && entry.Steps == 0 && (entry.Companions == nil || parts&query.Companions == 0) {
		return s.assemble(entry, parts)
	}
	return s.assembled.get(s.Replica, entry, parts, func() (bundle.Set, error) { return s.assemble(entry, parts) })
}

func (s *Site) assemble(entry consensus.Set, parts query.Parts) (set bundle.Set, err error) {
	first, last := entry.Segments()
	segments := make([]bundle.Segment, last+1-first)
	for i := range segments {
		if segments[i], err = s.segment(entry, first+int64(i), parts); err != nil {
			return set, err
		}
	}
	if set.Name, set.Rule = entry.Name, entry.Rule; entry.Window != nil {
		return set.WithWindow(&bundle.Window{Length: entry.Window.Length, Keep: entry.Window.Keep, First: first, Epochs: segments})
	}
	return set.WithSteps(segments), nil
}

func (s *Site) segment(entry consensus.Set, number int64, parts query.Parts) (segment bundle.Segment, err error) {
	var pages []*bloom.Filter
	var tables []*countmin.Sketch
	for _, key := range appendKeys(nil, entry, number, parts) {
		held, err := s.Replica.Get(key)
		switch sketch := held.(type) {
		case *hllset.Fingerprint:
			segment.Fingerprints = append(segment.Fingerprints, sketch)
		case *minhash.Sketch:
			segment.MinHash = sketch
		case *bloom.Filter:
			pages = append(pages, sketch)
		case *countmin.Ledger:
			tables = sketch.Sketches()
		}
		if err != nil {
			return segment, err
		}
	}
	c := entry.Companions
	if c == nil {
		return segment, nil
	}
	// The catalog has checked the sizes, so the empty sketches can be made.
	var badFilter, badCounts error
	if c.Sizes.MinHash != 0 && segment.MinHash == nil {
		segment.MinHash, _ = minhash.Empty(c.Seed, c.Sizes.MinHash)
	}
	if c.Sizes.Bloom != (bloom.Spec{}) && parts&query.Companions != 0 {
		empty, _ := bloom.Empty(c.Seed, c.Sizes.Bloom)
		segment.Bloom, badFilter = bloom.Union(append(pages, empty)...)
	}
	if c.Sizes.CountMin != (countmin.Spec{}) && parts&query.Companions != 0 {
		if segment.CountMin, _ = countmin.Empty(c.Seed, c.Sizes.CountMin); tables != nil {
			segment.CountMin, badCounts = countmin.Sum(tables...)
		}
	}
	return segment, cmp.Or(badFilter, badCounts)
}
