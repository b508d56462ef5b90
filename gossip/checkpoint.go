package gossip

import (
	"slices"
	"time"
)

const (
	// checkpointLogBytes is the length of log that asks for a checkpoint. It bounds the replay at a restart.
	checkpointLogBytes = 32 << 20
	// checkpointEvery bounds how long dropped sketches keep their place on disk.
	checkpointEvery = time.Minute
	// saveBytes is about the most that one call of Save gets, counting recordOverhead for each record.
	saveBytes      = 4 << 20
	recordOverhead = 100
)

// isCheckpointDue reports whether the log is long, or a quarter of the cache is unsaved.
func (s *store) isCheckpointDue() bool {
	return s.logged.Load() > checkpointLogBytes || s.unsavedBytes.Load() > s.limit/4
}

// catchUpSaving makes a writer do the work of checkpoints that are falling behind, which bounds the memory and the log.
func (s *store) catchUpSaving() error {
	if s.logged.Load() > 4*checkpointLogBytes {
		_ = s.checkpoint() // The write is safe even if it fails, and runCheckpoints reports a failure that lasts.
	}

	isCacheFull := func() bool { return s.unsavedBytes.Load() > s.limit/2 }
	if !isCacheFull() {
		return nil
	}
	s.saving.Lock()
	defer s.saving.Unlock()
	if !isCacheFull() {
		return nil
	}
	return s.saveAll()
}

// checkpoint saves the sketches that have changed, and then removes the logs that hold the changes.
// Writes go on meanwhile, into a new log. To save some of those too is harmless, since replaying them adds nothing.
func (s *store) checkpoint() error {
	s.checkpointing.Lock()
	defer s.checkpointing.Unlock()
	if !s.hasChanged.Load() {
		return nil
	}

	// Between two commits, all that the old logs hold shows in the cache.
	s.committing.Lock()
	s.hasChanged.Store(false)
	s.logged.Store(0)
	forgetLogs := s.storage.Rotate()
	s.committing.Unlock()

	s.saving.Lock()
	err := s.saveAll()
	s.saving.Unlock()
	if err == nil {
		err = forgetLogs()
	}
	if err != nil {
		s.hasChanged.Store(true) // The old logs stay, and the next checkpoint takes their changes over.
	}
	return err
}

// saveAll saves the entries that are unsaved now. The caller holds saving.
func (s *store) saveAll() error {
	entries := s.unsavedEntries()
	slices.SortFunc(entries, func(a, b *entry) int { return compareKeys(a.key, b.key) })
	for len(entries) > 0 {
		count, err := s.saveFirst(entries)
		if err != nil {
			return err
		}
		clear(entries[:count]) // They may be evicted now.
		entries = entries[count:]
	}
	return nil
}

// saveFirst saves as many of the first entries as make saveBytes, and returns their number. The caller holds saving.
func (s *store) saveFirst(entries []*entry) (count int, err error) {
	var records []SavedRecord
	var changes []uint64
	size := 0
	for _, e := range entries {
		if size > saveBytes {
			break
		}
		s.mu.Lock()
		s.updateDigest(e)
		sketch := e.sketch
		record := SavedRecord{Record: Record{Key: e.key}, Digest: e.digest}
		changes = append(changes, e.changes)
		s.mu.Unlock()

		if sketch != nil {
			record.Data = sketch.Encode()
		}
		records = append(records, record)
		size += len(record.Data) + recordOverhead
	}
	if err := s.storage.Save(records); err != nil {
		return 0, err
	}

	for i, e := range entries[:len(records)] {
		s.mu.Lock()
		if e.changes == changes[i] {
			s.setSaved(e)
		}
		s.mu.Unlock()
	}
	return len(records), nil
}

// runCheckpoints makes a checkpoint now and then, whenever one is due, and when the replica closes.
func (r *Replica) runCheckpoints() {
	tick := time.NewTicker(checkpointEvery)
	defer tick.Stop()
	for {
		select {
		case <-r.store.checkpointDue:
			if r.store.isCheckpointDue() {
				r.tryCheckpoint()
			}
		case <-tick.C:
			r.tryCheckpoint()
		case <-r.lifetime.Done():
			r.tryCheckpoint()
			return
		}
	}
}

func (r *Replica) tryCheckpoint() {
	if err := r.store.checkpoint(); err != nil {
		r.logger.Error("a checkpoint failed, so the log grows", "error", err)
	}
}
