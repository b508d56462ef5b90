package read

import (
	"context"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/internal/allowance"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/query"
)

// timePerSet is a generous guess at what a query takes over each set that it scans.
const timePerSet = time.Millisecond

// A scan loads some sets one at a time, as the catalog had them at one moment.
type scan struct {
	*source
	parts   query.Parts
	entries []consensus.Set
	// snapshots has the records of the entries that have any, by their indexes.
	snapshots map[int][]consensus.Snapshot
	// early has the sets that were loaded before their turn, by their indexes.
	early map[int]bundle.Set
}

// Scan implements [query.Scanner]. It looks all the names up, and brings their sketches up to date, at once.
func (s *source) Scan(ctx context.Context, names []string, parts query.Parts) (func(int) (bundle.Set, error), error) {
	sets := &scan{source: s, parts: parts &^ query.Snapshots, entries: s.catalog.SetsNamed(names)}
	if slices.ContainsFunc(sets.entries, func(entry consensus.Set) bool { return !catalog.Exists(entry) }) {
		return nil, failure.ErrStale // The engine has found it a moment ago.
	}
	if parts&query.Snapshots != 0 {
		sets.lookUpSnapshots()
	}
	if err := s.finishLookups(); err != nil {
		return nil, err
	}

	if err := s.loader.Refresh(ctx, sets.entries, sets.parts, s.consistency); err != nil {
		return nil, err
	}
	if err := sets.loadExpiring(ctx); err != nil {
		return nil, err
	}
	return func(i int) (bundle.Set, error) { return sets.load(ctx, i) }, nil
}

func (s *scan) lookUpSnapshots() {
	s.snapshots = make(map[int][]consensus.Snapshot)
	for i, entry := range s.entries {
		if records := s.catalog.Snapshots(entry.Name); records != nil {
			s.snapshots[i] = records
		}
	}
}

// loadExpiring first loads the sets that may expire during the scan, as many as fit in a quarter of a request's memory.
// A set that is dropped before it is loaded starts the query again. So where sets expire all the time, a long one would never end.
func (s *scan) loadExpiring(ctx context.Context) error {
	end := time.Now().Add(time.Duration(len(s.entries)) * timePerSet)
	var expiring []int
	for i, entry := range s.entries {
		if catalog.HasPassed(entry.Expires, end) {
			expiring = append(expiring, i)
		}
	}
	slices.SortFunc(expiring, func(i, j int) int { return s.entries[i].Expires.Compare(s.entries[j].Expires) })

	s.early = make(map[int]bundle.Set)
	held := allowance.New(s.loader.RequestMemory() / 4)
	for _, i := range expiring {
		set, err := s.load(ctx, i)
		if err != nil {
			return err
		}
		s.early[i] = set
		if isFull := held.HoldSet(set) != nil; isFull {
			break
		}
	}
	return nil
}

func (s *scan) load(ctx context.Context, i int) (bundle.Set, error) {
	if err := ctx.Err(); err != nil {
		return bundle.Set{}, err
	}
	s.lastLoaded = &s.entries[i]
	if set, isLoaded := s.early[i]; isLoaded {
		return set, nil
	}

	set, err := s.loader.Local(s.entries[i], s.parts)
	if err != nil {
		return bundle.Set{}, failure.BlameNode(err)
	}
	set.Snapshots, err = s.loader.LoadSnapshots(ctx, s.snapshots[i], s.consistency)
	return set, err
}
