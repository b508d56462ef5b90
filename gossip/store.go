package gossip

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// maxStepBytes is about the most memory that one write's entries may take in a commit. A larger write takes several.
const maxStepBytes = 16 << 20

// A store is this node's sketches. It shows exactly what is on disk: a change shows only once
// it is logged. A write whose bits the store already holds is therefore durable, and needs no disk.
//
// Its locks are taken in the order checkpointing, committing, saving, and then the cache's.
type store struct {
	*cache
	catalog Catalog

	// queueMu guards queued, the batch that writers join while an earlier one is committed.
	queueMu sync.Mutex
	queued  *batch

	// committing is held while a batch is logged and applied. What a key holds changes only then.
	committing sync.Mutex
	// isReplaying says that the records being merged are in the log already.
	isReplaying bool
	// logged is the bytes logged since the last checkpoint began, and hasChanged says that there is work for the next.
	logged     atomic.Int64
	hasChanged atomic.Bool

	// checkpointing allows one checkpoint at a time, and checkpointDue asks for the next.
	checkpointing sync.Mutex
	checkpointDue chan struct{}
	// saving is held while entries are saved, so that no older state of one can follow a newer.
	saving sync.Mutex
}

// openStore sums up what is saved, and replays the log on top of it. It reads only the sketches that the log changes.
func openStore(storage Storage, catalog Catalog, cacheBytes int64) (*store, error) {
	s := &store{
		cache:         newCache(storage, cacheBytes),
		catalog:       catalog,
		checkpointDue: make(chan struct{}, 1),
	}
	// The first checkpoint removes the old logs, even if they add nothing.
	s.hasChanged.Store(true)

	// The node may have stopped after the catalog dropped a set, and before the next checkpoint.
	var dropped []Key
	err := storage.Versions(0, math.MaxUint32, func(v Version) error {
		s.sums.toggle(v)
		if _, live := catalog.Params(v.Key); !live {
			dropped = append(dropped, v.Key)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := s.review(dropped); err != nil {
		return nil, err
	}
	return s, s.replay()
}

// replay merges the storage's log in, a message's worth at a time.
func (s *store) replay() error {
	s.isReplaying = true
	defer func() { s.isReplaying = false }()

	var records []Record
	size := 0
	err := s.storage.Replay(func(r Record) error {
		records = append(records, Record{r.Key, bytes.Clone(r.Data)})
		size += len(r.Data)
		if len(records) < maxMessageRecords && size < maxMessageBytes {
			return nil
		}
		_, err := s.mergeRecords(records)
		records = nil
		size = 0
		return err
	})
	if err != nil {
		return err
	}
	_, err = s.mergeRecords(records)
	return err
}

// mergeRecords is merge for records, which may be sketches or cells.
func (s *store) mergeRecords(records []Record) (grew bool, err error) {
	if !slices.ContainsFunc(records, func(r Record) bool { return !r.hasCells() }) {
		return false, s.addCells(records)
	}

	var cells, sketches []Record
	for _, record := range records {
		if record.hasCells() {
			cells = append(cells, record)
		} else {
			sketches = append(sketches, record)
		}
	}
	if err := s.addCells(cells); err != nil {
		return false, err
	}

	// A sketch may take a hundred times the bytes of its record, so they are decoded a step at a time.
	for len(sketches) > 0 {
		entries, err := decodeFirst(sketches, s.stepLimit())
		if err != nil {
			return false, err
		}
		stepGrew, err := s.merge(entries, sketches[:len(entries)])
		if err != nil {
			return false, err
		}
		grew = grew || stepGrew
		sketches = sketches[len(entries):]
	}
	return grew, nil
}

// decodeFirst decodes the first records, until they take more than some bytes of memory.
func decodeFirst(records []Record, limit int64) (entries []Entry, err error) {
	var size int64
	for _, record := range records {
		if size > limit {
			break
		}
		entry, err := record.Decode()
		if err != nil {
			return nil, err
		}
		entries = append(entries, entry)
		size += int64(entry.Sketch.MemorySize())
	}
	return entries, nil
}

// merge adds entries to the store, and returns once they are on disk. It passes over those whose
// keys the catalog no longer has. Encoded has a record for each entry, or is nil if the caller has none.
func (s *store) merge(entries []Entry, encoded []Record) (grew bool, err error) {
	var step write
	for i, added := range entries {
		have, err := s.get(added.Key)
		if err != nil {
			return false, err
		}
		if covers(have, added.Sketch) {
			continue
		}

		if step.size > s.stepLimit() {
			stepGrew, err := s.submit(step)
			if err != nil {
				return false, err
			}
			grew = grew || stepGrew
			step = write{}
		}

		step.entries = append(step.entries, added)
		if encoded != nil {
			step.records = append(step.records, encoded[i])
		} else {
			step.records = append(step.records, Record{added.Key, added.Sketch.Encode()})
		}
		step.size += entryOverhead + int64(added.Sketch.MemorySize())
		if have != nil {
			step.size += int64(have.MemorySize())
		}
	}

	stepGrew, err := s.submit(step)
	return grew || stepGrew, err
}

// stepLimit returns the bytes of entries past which a write is committed in more than one step.
func (s *store) stepLimit() int64 { return min(s.limit/16, maxStepBytes) }

// review brings keys in line with the catalog: it removes those that are gone, and folds those whose p
// was lowered. That needs no log. A restart removes them again, and a fingerprint is folded whenever it is used.
func (s *store) review(keys []Key) error {
	const keysPerStep = 256
	for some := range slices.Chunk(keys, keysPerStep) {
		step := write{entries: make([]Entry, len(some))}
		for i, k := range some {
			step.entries[i].Key = k
		}

		// It joins no batch, and goes on if nothing can be saved: a drop is how a full disk gets room.
		_ = s.catchUpSaving()
		s.committing.Lock()
		_, err := s.commit(step)
		s.committing.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}
