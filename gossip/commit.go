package gossip

import (
	"fmt"
	"runtime"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
)

// A write is what one caller adds to the store.
type write struct {
	// entries are to be merged in. An entry without a sketch only has its key checked against the catalog.
	entries []Entry
	// records are the entries that have sketches, encoded for the log.
	records []Record
	// cells are to be added too, and logged.
	cells []cellAddition
	// size is about the bytes that all their keys take in memory.
	size int64
}

// A batch is the writes that are committed together, so that they share the disk's sync (group commit).
//
// A writer that finds no batch queued starts one, and waits for the commit under way to end.
// Writers that arrive meanwhile join the batch. The first one then commits it for all.
type batch struct {
	write

	// done is closed once the rest is set. Grew says that some entry has changed a key.
	done chan struct{}
	grew bool
	err  error
}

// submit adds a write to the next batch, and returns once that is on disk and shows in the store.
func (s *store) submit(w write) (grew bool, err error) {
	if len(w.entries) == 0 && len(w.cells) == 0 {
		return false, nil
	}
	if err := s.catchUpSaving(); err != nil {
		return false, fmt.Errorf("store sketches: %w", err)
	}

	b, isFirst := s.enqueue(w)
	if isFirst {
		s.runBatch(b)
	}
	<-b.done
	return b.grew, b.err
}

// enqueue adds a write to the queued batch, which it starts if there is none.
func (s *store) enqueue(w write) (b *batch, isFirst bool) {
	s.queueMu.Lock()
	defer s.queueMu.Unlock()
	if s.queued == nil {
		s.queued = &batch{write: w, done: make(chan struct{})}
		return s.queued, true
	}

	b = s.queued
	b.entries = append(b.entries, w.entries...)
	b.records = append(b.records, w.records...)
	b.cells = append(b.cells, w.cells...)
	return b, false
}

// runBatch commits the queued batch once it is its turn, with all writes that have joined it by then.
func (s *store) runBatch(b *batch) {
	defer close(b.done)

	s.committing.Lock()
	defer s.committing.Unlock()
	runtime.Gosched() // The writers of the last batch have just been woken, and may have more to add.
	s.queueMu.Lock()
	s.queued = nil
	s.queueMu.Unlock()

	b.grew, b.err = s.commit(b.write)
}

// A replacement is a new sketch for an entry, or nil to remove it.
type replacement struct {
	entry  *entry
	sketch Sketch
}

// commit works out what each key should hold, logs the records if that changes anything,
// and only then shows the results. The caller holds committing.
func (s *store) commit(w write) (grew bool, err error) {
	byKey := groupByKey(w.entries)
	additions, err := s.planCells(w.cells, byKey)
	if err != nil {
		return false, err
	}
	var replacements []replacement
	for k, added := range byKey {
		next, isChange, err := s.combine(k, added)
		if err != nil {
			return false, err
		}
		if isChange {
			replacements = append(replacements, next)
		}
	}
	if len(additions) == 0 && len(replacements) == 0 {
		return false, nil
	}

	if err := s.log(w); err != nil {
		return false, err
	}
	s.hasChanged.Store(true)

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, addition := range additions {
		s.addLoose(addition.entry, addition.record)
	}
	for _, r := range replacements {
		s.replace(r.entry, r.sketch)
	}
	if s.isCheckpointDue() {
		wake(s.checkpointDue)
	}
	return len(replacements) > 0, nil
}

// groupByKey returns the sketches to add under each key. A key that is only to be checked has none.
func groupByKey(entries []Entry) map[Key][]Sketch {
	byKey := make(map[Key][]Sketch, len(entries))
	for _, entry := range entries {
		added := byKey[entry.Key]
		if entry.Sketch != nil {
			added = append(added, entry.Sketch)
		}
		byKey[entry.Key] = added
	}
	return byKey
}

// combine returns what a key should hold once some sketches are added: their merge with its entry,
// at the size that the catalog now gives, or nothing if the catalog lacks the key. The caller holds committing.
func (s *store) combine(k Key, added []Sketch) (next replacement, isChange bool, err error) {
	params, live := s.catalog.Params(k)
	if !live {
		return s.removal(k)
	}
	if len(added) == 0 && k.Kind() != Fingerprint {
		return replacement{}, false, nil
	}

	e, err := s.read(k)
	if err != nil {
		return replacement{}, false, err
	}
	old := s.sketchOf(e)
	f, isFingerprint := old.(*hllset.Fingerprint)
	needsFold := isFingerprint && f.Params() != params
	if len(added) == 0 && !needsFold {
		return replacement{}, false, nil
	}

	if old != nil {
		added = append(added, old)
	}
	merged, err := join(k.Kind(), added, params)
	if err != nil {
		return replacement{}, false, err
	}
	return replacement{e, merged}, !isSame(old, merged), nil
}

// removal is combine for a key that has left the catalog. It needs only the key's digest, to take that out of the sums.
func (s *store) removal(k Key) (next replacement, isChange bool, err error) {
	if e := s.peek(k); e != nil {
		return replacement{entry: e}, s.sketchOf(e) != nil, nil
	}
	digest, err := s.storage.LoadDigest(k)
	if err != nil {
		return replacement{}, false, err
	}
	e := &entry{key: k, position: k.Position(), digest: digest}
	return replacement{entry: e}, digest != Digest{}, nil
}

// log appends a write's records to the storage's log, if it has any. The caller holds committing.
func (s *store) log(w write) error {
	records := slices.Grow(w.records, len(w.cells))
	for _, addition := range w.cells {
		records = append(records, addition.record)
	}
	if len(records) == 0 || s.isReplaying {
		return nil
	}
	if err := s.storage.Log(records); err != nil {
		return fmt.Errorf("store sketches: %w", err)
	}

	size := 0
	for _, r := range records {
		size += len(r.Key) + len(r.Data)
	}
	s.logged.Add(int64(size))
	return nil
}
