package gossip

// This file adds single cells to fingerprints, which is how a write of a few tokens travels and is logged.

import (
	"context"
	"fmt"

	"github.com/hllmesh/hllmesh/hllset"
)

// A CellWrite is one cell for [Replica.AddCells] to add.
type CellWrite struct {
	// Key is that of a fingerprint. The cell must have been made under its seed, and with the Params.
	Key    Key
	Params hllset.Params
	Cell   hllset.Cell
	// New is set by AddCells if this node did not have the cell when it was called.
	New bool
}

// AddCells returns once a majority of the voters has the cells on disk. Calls that wait together share
// one message to each node, and one sync there. Cells under keys that have left the catalog are passed over.
// After a [*QuorumError] the outcome is unknown, and repeating the write is safe.
//
// Cells that a majority is known to have are not sent, so it may return without having called any node.
func (r *Replica) AddCells(ctx context.Context, writes []CellWrite) error {
	view := r.catalog.View()
	isAlone := r.isAlone(view)
	needed, busy, err := r.store.sortCells(writes, view.TakesBatches, isAlone)
	if err != nil {
		return err
	}
	// Cells that a site of one holds are at its majority, unless it has gained a voter meanwhile.
	if isAlone && r.catalog.View().Changed != view.Changed {
		return r.AddCells(ctx, writes)
	}

	for _, e := range busy {
		r.acknowledgeSoon(e)
	}
	if len(needed) == 0 {
		return nil
	}
	return r.cellRounds.join(ctx, needed)
}

// sendCells is one round of AddCells.
func (r *Replica) sendCells(records []Record) error {
	return r.writeToMajority(r.lifetime, records, func() error { return r.store.addCells(records) })
}

// sortCells marks the writes that are new, and returns as records those that a majority may lack. If this node
// is a majority, those are the new ones. Busy has the entries for which it pays to find out what a majority has.
func (s *store) sortCells(writes []CellWrite, joins, isMajority bool) (needed []Record, busy []*entry, err error) {
	encoder := cellEncoder{joins: joins}
	s.mu.RLock()
	defer s.mu.RUnlock()

	var e *entry
	for i := range writes {
		w := &writes[i]
		if e == nil || e.key != w.Key {
			e, err = s.readLocked(w.Key)
			if err != nil {
				return nil, nil, err
			}
		}

		w.New = !e.has(w.Params, w.Cell)
		if !w.New && (isMajority || e.isAcknowledged(w.Params, w.Cell)) {
			continue
		}
		if !w.New && e.countRepeat() {
			busy = append(busy, e)
		}
		encoder.reserve(len(writes) - i)
		encoder.add(w)
	}
	return encoder.records, busy, nil
}

// addCells returns once some records of cells are on disk. It passes over those whose keys the catalog no longer has.
func (s *store) addCells(records []Record) error {
	for len(records) > 0 {
		step, count, err := s.nextCells(records)
		if err != nil {
			return err
		}
		if _, err := s.submit(step); err != nil {
			return err
		}
		records = records[count:]
	}
	return nil
}

// nextCells goes through as many of the first records as make one step, and returns those that are to be logged.
func (s *store) nextCells(records []Record) (step write, count int, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for i, record := range records {
		if step.size > s.stepLimit() {
			return step, i, nil
		}
		if err := record.checkCells(); err != nil {
			return write{}, 0, fmt.Errorf("a sketch of set %d: %w", record.Key.Set(), err)
		}
		e, err := s.readLocked(record.Key)
		if err != nil {
			return write{}, 0, err
		}

		// To look for cells is the slowest part of a write. It can only spare a sync, or the saving of the entry.
		isWorthLooking := step.cells == nil || !e.isUnsaved
		if isWorthLooking && e.hasAll(record) {
			continue
		}

		if step.cells == nil {
			step.cells = make([]cellAddition, 0, len(records)-i)
		}
		step.cells = append(step.cells, cellAddition{e, record})
		if !e.isUnsaved {
			step.size += e.memorySize()
		}
	}
	return step, len(records), nil
}

// hasAll reports whether the entry has every cell of a record.
func (e *entry) hasAll(record Record) bool {
	params := record.cellParams()
	for c := range record.cells() {
		if !e.has(params, c) {
			return false
		}
	}
	return true
}

// A cellAddition is a record of cells, which has been checked, with the entry of its key.
type cellAddition struct {
	entry  *entry
	record Record
}

// planCells returns the additions whose cells can be kept loose. If a key has no fingerprint of their parameters, or
// is being merged into anyway, it adds the cells to merges as a fingerprint instead. The caller holds committing.
//
// It need not ask the catalog about an entry that has a fingerprint. If that has been dropped or folded, its review is still to come.
func (s *store) planCells(additions []cellAddition, merges map[Key][]Sketch) (loose []cellAddition, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for i := range additions {
		a := &additions[i]
		// An entry that could be evicted may no longer be its key's latest.
		if !a.entry.isUnsaved {
			a.entry, err = s.readLocked(a.record.Key)
			if err != nil {
				return nil, err
			}
		}
		if _, isMerged := merges[a.record.Key]; !isMerged && a.entry.params != a.record.cellParams() {
			merges[a.record.Key] = nil
		}
	}
	if len(merges) == 0 {
		return additions, nil
	}

	// Only now is it known of each key whether any of its records needs a merge.
	for _, a := range additions {
		if _, isMerged := merges[a.record.Key]; !isMerged {
			loose = append(loose, a)
			continue
		}
		f, err := decodeFingerprint(a.record)
		if err != nil {
			return nil, err
		}
		merges[a.record.Key] = append(merges[a.record.Key], f)
	}
	return loose, nil
}
