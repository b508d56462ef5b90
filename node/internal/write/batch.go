package write

import (
	"context"
	"errors"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/query"
)

// A batch is the additions of one write.
type batch struct {
	additions []Addition
	// isSized says that any which do not fit in memory have been left out.
	isSized bool
}

// sketch is the batch's source. It finds the sets, answers each addition from them, and returns the
// sketches of the values, but for those that it leaves in the write as cells.
func (b *batch) sketch(ctx context.Context, w *write) ([]bundle.Set, error) {
	sets, setOf := b.groupBySet()
	if err := findSets(ctx, w, sets); err != nil {
		return nil, err
	}
	// A later attempt keeps to the same additions, since it may have made their sets.
	if !b.isSized && len(sets) > 1 {
		b.isSized = true
		if count := b.countFitting(w, setOf); count < len(b.additions) {
			b.cutTo(count)
			return b.sketch(ctx, w)
		}
	}
	if err := b.createMissing(ctx, w, setOf); err != nil {
		return nil, err
	}
	if err := findCreated(w, sets); err != nil {
		return nil, err
	}
	if len(w.pinned) > 0 || len(w.created) > 0 {
		b.joinRenamed(w, setOf)
	}
	for i := range b.additions {
		if b.additions[i].Refusal == nil {
			setOf[i].expect(&b.additions[i])
		}
	}
	if err := readCompanions(ctx, w, sets); err != nil {
		return nil, err
	}

	w.cells.writes = make([]gossip.CellWrite, 0, len(b.additions))
	w.cells.spans = make([]cellSpan, 0, len(b.additions))
	w.cells.sets = make([]*batchSet, 0, len(sets))
	for i := range b.additions {
		addition := &b.additions[i]
		if addition.Refusal != nil {
			continue
		}
		addition.Refusal = setOf[i].add(w, addition)
		if errors.Is(addition.Refusal, failure.ErrStale) {
			return nil, addition.Refusal
		}
	}

	var incoming []bundle.Set
	for _, set := range sets {
		if set.builder != nil {
			// The plan must find the set that the answers have come from.
			w.pinned[set.name] = set.entry.ID
			incoming = append(incoming, bundle.Set{Name: set.name, Rule: set.entry.Rule, Segment: set.builder.Finish()})
		}
	}
	return incoming, nil
}

// groupBySet returns one set for each name, and the set of each addition.
func (b *batch) groupBySet() (sets, setOf []*batchSet) {
	// A pipeline often has one name many times in a row.
	runs := 1
	for i := 1; i < len(b.additions); i++ {
		if b.additions[i].Set != b.additions[i-1].Set {
			runs++
		}
	}
	room := make([]batchSet, runs)
	sets = make([]*batchSet, 0, runs)
	byName := make(map[string]*batchSet, runs)

	setOf = make([]*batchSet, len(b.additions))
	for i := range b.additions {
		name := b.additions[i].Set
		if i > 0 && name == b.additions[i-1].Set {
			setOf[i] = setOf[i-1]
			continue
		}
		set := byName[name]
		if set == nil {
			set = &room[len(sets)]
			set.name = name
			byName[name] = set
			sets = append(sets, set)
		}
		setOf[i] = set
	}
	return sets, setOf
}

// findSets gives each set its entry, or the reason why the caller may not use it.
func findSets(ctx context.Context, w *write, sets []*batchSet) error {
	names := make([]string, len(sets))
	for i, set := range sets {
		names[i] = set.name
	}
	entries, err := w.timeline.LookUpUnchecked(ctx, names)
	if err != nil {
		return err
	}
	for i, set := range sets {
		set.forbidden = w.caller.CheckSets(set.name)
		set.entry = &entries[i]
		// A name that is pinned may stand for another set than the catalog says.
		if _, isPinned := w.pinned[set.name]; isPinned {
			entries[i], _ = w.lookUp(set.name)
		}
	}
	return nil
}

// cutTo leaves out the additions from a place on. The times to live that were announced may belong with those, and so are left out too.
func (b *batch) cutTo(count int) {
	b.additions = b.additions[:count]
	for i := range b.additions {
		b.additions[i].Expires = time.Time{}
	}
}

// countFitting returns how many of the first additions fit into one write, which holds the filters and the counts
// of all its sets at once. It goes by their sizes at this node, and always takes the first such set.
func (b *batch) countFitting(w *write, setOf []*batchSet) int {
	limit := w.loader.RequestMemory() / 4
	var held int64
	for i, set := range setOf {
		readsCompanions := b.additions[i].Question != AskChanged || catalog.HasCounts(*set.entry)
		if set.entry.Companions == nil || set.forbidden != nil || set.isMeasured || !readsCompanions {
			continue
		}
		set.isMeasured = true
		stored, err := w.loader.Local(*set.entry, query.Companions)
		if err != nil {
			continue // The write reads the set again, and deals with the error.
		}

		size := int64(stored.MemorySize())
		if held > 0 && held+size > limit {
			return i
		}
		held += size
	}
	return len(setOf)
}

// joinRenamed gives all additions to one id the same set, whose answers then follow on from each other.
// Beside a rename two names can stand for one set, unless all were looked up at one moment.
func (b *batch) joinRenamed(w *write, setOf []*batchSet) {
	byID := make(map[uint64]*batchSet)
	for i := range b.additions {
		if b.additions[i].Refusal != nil {
			continue
		}
		id := setOf[i].entry.ID
		w.pinned[setOf[i].name] = id
		if byID[id] == nil {
			byID[id] = setOf[i]
		}
		setOf[i] = byID[id]
	}
}

// readCompanions locks the sets whose filters or counts are asked about, and reads those at quorum.
func readCompanions(ctx context.Context, w *write, sets []*batchSet) error {
	var asked []*batchSet
	var ids []uint64
	for _, set := range sets {
		if set.needsCompanions {
			asked = append(asked, set)
			ids = append(ids, set.entry.ID)
		}
	}
	if len(asked) == 0 {
		return nil
	}
	if err := w.lockSets(ctx, ids); err != nil {
		return err
	}

	entries := make([]consensus.Set, len(asked))
	for i, set := range asked {
		if err := set.makeRoom(ctx, w.Writer); err != nil {
			return err
		}
		entries[i] = *set.entry
	}
	stored, err := w.loader.Load(ctx, entries, query.Companions, api.Quorum)
	if err != nil {
		return err
	}
	for i, set := range asked {
		set.before = &stored[i]
	}
	return nil
}
