package gossip

import (
	"bytes"
	"maps"
	"slices"
)

// A Snapshot is all the sketches of a replica at one moment. It takes no more memory than
// the cache's unsaved entries did then, and keeps later changes from freeing room on disk.
type Snapshot struct {
	saved SavedRecords
	// unsaved overrides saved. A nil sketch stands for one that was removed.
	unsaved map[Key]Sketch
}

// Snapshot returns the sketches as they are now. The caller must close it.
func (r *Replica) Snapshot() (*Snapshot, error) {
	s := r.store
	s.committing.Lock()
	defer s.committing.Unlock()

	// An entry that is saved between these two steps is in both, and the same in both.
	unsaved := make(map[Key]Sketch)
	for _, e := range s.unsavedEntries() {
		unsaved[e.key] = s.sketchOf(e)
	}
	saved, err := s.storage.Snapshot()
	if err != nil {
		return nil, err
	}
	return &Snapshot{saved: saved, unsaved: unsaved}, nil
}

// Visit visits each sketch once, as a record whose Data is valid only during the visit. It leaves the cache as it is.
func (s *Snapshot) Visit(visit func(Record) error) error {
	err := s.saved.Visit(func(r Record) error {
		if _, isOverridden := s.unsaved[r.Key]; isOverridden {
			return nil
		}
		return visit(r)
	})
	if err != nil {
		return err
	}

	for _, k := range slices.SortedFunc(maps.Keys(s.unsaved), compareKeys) {
		sketch := s.unsaved[k]
		if sketch == nil {
			continue
		}
		if err := visit(Record{k, sketch.Encode()}); err != nil {
			return err
		}
	}
	return nil
}

// Close releases the snapshot.
func (s *Snapshot) Close() error { return s.saved.Close() }

func compareKeys(a, b Key) int { return bytes.Compare(a[:], b[:]) }
