package gossip

import (
	"bytes"
	"maps"
	"slices"
	"sync"
)

// Disk keeps this node's sketches: whole as of a checkpoint, and as a log of what was added since.
//
// Deprecated: Use [Storage].
type Disk interface {
	// LoadSketches visits every intact record: first those of the checkpoint, and then,
	// with logged set, those of the log. A record's Data is valid only during the visit.
	LoadSketches(visit func(r Record, logged bool) error) error
	// Damaged reports whether records were lost since SetRepaired was last called.
	Damaged() bool
	// SetRepaired durably notes that whatever was lost has been stored again.
	SetRepaired() error
	// Log appends records to the log, atomically and durably. It must not keep their Data.
	Log([]Record) error
	// Rotate starts a new log. Once all that the older ones hold is saved, forget removes them.
	Rotate() (forget func() error)
	// SaveSketches durably replaces records of the checkpoint. A record with nil Data is removed.
	SaveSketches([]Record) error
}

// diskStorage makes a [Storage] of a [Disk], by keeping a copy of its records in memory.
type diskStorage struct {
	Disk
	// logged is the disk's log, until it is replayed.
	logged []Record

	mu    sync.Mutex
	saved [buckets]map[Key]SavedRecord
}

func loadDisk(disk Disk) (*diskStorage, error) {
	d := &diskStorage{Disk: disk}
	for i := range d.saved {
		d.saved[i] = make(map[Key]SavedRecord)
	}
	return d, disk.LoadSketches(func(r Record, logged bool) error {
		r.Data = bytes.Clone(r.Data)
		if logged {
			d.logged = append(d.logged, r)
			return nil
		}
		entry, err := r.Decode()
		if err != nil {
			return err
		}
		d.saved[bucketOf(r.Key)][r.Key] = SavedRecord{r, digestOf(entry.Sketch)}
		return nil
	})
}

func (d *diskStorage) Replay(visit func(Record) error) error {
	logged := recordList(d.logged)
	d.logged = nil
	return logged.Visit(visit)
}

func (d *diskStorage) Save(saved []SavedRecord) error {
	records := make([]Record, len(saved))
	for i, r := range saved {
		records[i] = r.Record
	}
	if err := d.SaveSketches(records); err != nil {
		return err
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range saved {
		d.saved[bucketOf(r.Key)][r.Key] = r
		if r.Data == nil {
			delete(d.saved[bucketOf(r.Key)], r.Key)
		}
	}
	return nil
}

func (d *diskStorage) Load(k Key) (SavedRecord, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.saved[bucketOf(k)][k], nil
}

func (d *diskStorage) LoadDigest(k Key) (Digest, error) {
	record, err := d.Load(k)
	return record.Digest, err
}

func (d *diskStorage) Versions(first, last uint32, visit func(Version) error) error {
	for bucket := bucketOfRange(max(first, firstPosition)); bucket <= bucketOfRange(last); bucket++ {
		d.mu.Lock()
		records := slices.Collect(maps.Values(d.saved[bucket]))
		d.mu.Unlock()

		for _, r := range records {
			if position := r.Key.Position(); position < first || position > last {
				continue
			}
			if err := visit(Version{r.Key, r.Digest}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *diskStorage) Snapshot() (SavedRecords, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	var records recordList
	for _, bucket := range d.saved {
		for _, r := range bucket {
			records = append(records, r.Record)
		}
	}
	slices.SortFunc(records, func(a, b Record) int { return compareKeys(a.Key, b.Key) })
	return records, nil
}

type recordList []Record

func (recordList) Close() error { return nil }

func (l recordList) Visit(visit func(Record) error) error {
	for _, r := range l {
		if err := visit(r); err != nil {
			return err
		}
	}
	return nil
}
