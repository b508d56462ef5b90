package store

import (
	"errors"
	"iter"

	"github.com/hllmesh/hllmesh/consensus"
)

var _ consensus.RecordStore = (*Store)(nil)

// ErrCatalogDamaged is returned by [Store.VisitCatalog] together with the catalog's index.
// The catalog can then be rebuilt from Raft's log, up to that index.
var ErrCatalogDamaged = errors.New("the catalog is damaged")

// VisitCatalog implements [consensus.RecordStore].
func (s *Store) VisitCatalog(visit func(consensus.Record) error) (index uint64, err error) {
	c := s.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	db := c.db.Load()
	if db == nil {
		return c.index, ErrCatalogDamaged
	}
	return c.index, visitRecords(db, visit)
}

// SaveChanges implements [consensus.RecordStore]. The index must be above the last.
func (s *Store) SaveChanges(index uint64, records []consensus.Record) error {
	return s.recordOutcome(s.catalog.save(index, records))
}

// ReplaceCatalog implements [consensus.RecordStore]. The index must not be below the last, and no key may come twice.
func (s *Store) ReplaceCatalog(index uint64, records iter.Seq2[consensus.Record, error]) error {
	return s.recordOutcome(s.catalog.replace(index, records))
}

func recordKey(buffer []byte, key string) []byte {
	return append(append(buffer[:0], recordPrefix), key...)
}

func visitRecords(db *database, visit func(consensus.Record) error) error {
	return db.scanPrefix(db.pebble, recordPrefix, func(key, value []byte) error {
		return visit(consensus.Record{Key: string(key), Value: value})
	})
}

// applyChanges writes one change of the catalog to its database.
func applyChanges(db *database, index uint64, records []consensus.Record) error {
	return db.write(func(b *batch) error {
		b.totals.Sequence = index
		var key []byte
		for _, r := range records {
			key = recordKey(key, r.Key)
			value, wasSaved, err := b.find(key)
			if err != nil {
				return err
			}
			var old tally
			if wasSaved {
				old = tallyOf(key, value)
			}
			if r.Value != nil {
				b.put(key, r.Value, old)
			} else if wasSaved {
				b.remove(key, old)
			}
		}
		return nil
	})
}

// fillCatalog writes all records of a catalog to an empty database, a batch at a time, and flushes it.
func fillCatalog(db *database, index uint64, records iter.Seq2[consensus.Record, error]) error {
	const batchBytes = 1 << 20
	progress := newProgress(db.dir.logger, "storing the catalog")
	next, stop := iter.Pull2(records)
	defer stop()
	for hasMore := true; hasMore; {
		err := db.write(func(b *batch) error {
			b.totals.Sequence = index
			var key []byte
			for b.pebble.Len() < batchBytes {
				r, err, isRecord := next()
				if err != nil || !isRecord {
					hasMore = false
					return err
				}
				key = recordKey(key, r.Key)
				b.put(key, r.Value, tally{})
				progress.add(int64(len(r.Value)))
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	_, err := db.flush()
	return err
}

// In a frame, a change is its key, a byte that says whether it is removed, and otherwise its value.
const (
	changeRemoves = 0
	changePuts    = 1
)

func appendChanges(frame []byte, records []consensus.Record) []byte {
	for _, r := range records {
		frame = appendSized(frame, r.Key)
		if r.Value == nil {
			frame = append(frame, changeRemoves)
			continue
		}
		frame = appendSized(append(frame, changePuts), r.Value)
	}
	return frame
}

// decodeChanges is the inverse of appendChanges. The values share the frame's memory.
func decodeChanges(frame []byte) (records []consensus.Record, err error) {
	for len(frame) > 0 {
		key, rest, err := cutSized(frame)
		if err != nil || len(rest) == 0 {
			return nil, damaged("the log of the catalog")
		}
		r := consensus.Record{Key: string(key)}
		frame = rest[1:]
		if rest[0] == changePuts {
			r.Value, frame, err = cutSized(frame)
			if err != nil {
				return nil, err
			}
		}
		records = append(records, r)
	}
	return records, nil
}

// errStopped ends a walk whose records are no longer wanted.
var errStopped = errors.New("the walk was stopped")

// recordsOf returns the records that walk visits, and then its error if it has one.
func recordsOf(walk func(visit func(consensus.Record) error) error) iter.Seq2[consensus.Record, error] {
	return func(yield func(consensus.Record, error) bool) {
		err := walk(func(r consensus.Record) error {
			if !yield(r, nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(consensus.Record{}, err)
		}
	}
}
