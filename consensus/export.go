package consensus

import (
	"iter"
	"maps"
	"slices"
)

// An Export is the whole catalog as of one index. Later changes do not show in it, and
// reading it takes no lock. It is safe for concurrent use.
type Export struct {
	index uint64
	// tables has the records of each table.
	tables   []iter.Seq[Record]
	setsByID map[uint64]Set
	sets     map[string]Set
	blobs    []BlobID
}

// Export returns the catalog as it is now.
func (c *Catalog) Export() *Export {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.export()
}

// export leaves the encoding for later, so that the catalog's lock is held only briefly.
func (s *state) export() *Export {
	e := &Export{index: s.index, sets: maps.Clone(s.sets.rows), setsByID: maps.Clone(s.setsByID), blobs: s.externalBlobs()}
	for _, t := range s.tables() {
		e.tables = append(e.tables, t.capture())
	}
	return e
}

// Index returns the index of the last change that shows in the export.
func (e *Export) Index() uint64 { return e.index }

// Records returns the catalog as it is stored, and encodes each record when it is visited. The error is
// always nil: it is there for [RecordStore.ReplaceCatalog] and [ReinitSite], which also read from files.
func (e *Export) Records() iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for _, records := range e.tables {
			for record := range records {
				if !yield(record, nil) {
					return
				}
			}
		}
	}
}

// Sets returns the sets, in the order of their names.
func (e *Export) Sets() iter.Seq[Set] {
	return func(yield func(Set) bool) {
		for _, name := range slices.Sorted(maps.Keys(e.sets)) {
			if !yield(e.sets[name]) {
				return
			}
		}
	}
}

// SetByID returns the set of an id, which may be one that is staged.
func (e *Export) SetByID(id uint64) (Set, bool) {
	set, found := e.setsByID[id]
	return set, found
}

// Blobs returns, in no order, the blobs outside the catalog that it refers to.
func (e *Export) Blobs() []BlobID { return e.blobs }

// allRecords returns all records at once, which takes memory for them all.
func (e *Export) allRecords() []Record {
	var records []Record
	for record := range e.Records() {
		records = append(records, record)
	}
	return records
}
