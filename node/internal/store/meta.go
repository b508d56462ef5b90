package store

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"
)

const (
	// metaName is a bbolt file, since that is where every release looks for the version.
	metaName   = "node.db"
	metaBucket = "meta"
)

var boltOptions = &bbolt.Options{Timeout: lockTimeout, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType}

// metaRecords are the node's own few records, by their keys.
type metaRecords map[string][]byte

// A metaFile is node.db. It is safe for concurrent use.
type metaFile struct {
	// mu allows one change at a time.
	mu sync.Mutex
	db *bbolt.DB
	// records are those that are on disk. A change replaces the whole map.
	records atomic.Pointer[metaRecords]
}

// openMetaFile opens a node.db that has been found sound, and to have these records.
func openMetaFile(dir string, records metaRecords) (*metaFile, error) {
	db, err := bbolt.Open(filepath.Join(dir, metaName), 0o600, boltOptions)
	if err != nil {
		return nil, err
	}
	m := &metaFile{db: db}
	m.records.Store(&records)
	return m, nil
}

// writeMetaFile makes a new node.db. After a crash there is either that or the old one.
func writeMetaFile(dir string, records metaRecords) error {
	path := filepath.Join(dir, metaName+".new")
	if err := os.RemoveAll(path); err != nil {
		return err
	}
	db, err := bbolt.Open(path, 0o600, boltOptions)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(records.write), db.Close()); err != nil {
		return err
	}
	defer SyncDir(dir)
	return os.Rename(path, filepath.Join(dir, metaName))
}

// write stores the records in place of all others, each with its checksum, and their tally.
func (r metaRecords) write(tx *bbolt.Tx) error {
	if tx.Bucket([]byte(metaBucket)) != nil {
		if err := tx.DeleteBucket([]byte(metaBucket)); err != nil {
			return err
		}
	}
	bucket, err := tx.CreateBucket([]byte(metaBucket))
	if err != nil {
		return err
	}
	var sum tally
	for key, value := range r {
		sum.add(tallyOf([]byte(key), value))
		if err := bucket.Put([]byte(key), seal([]byte(key), value)); err != nil {
			return err
		}
	}
	return bucket.Put([]byte(talliesKey), seal([]byte(talliesKey), encodeFixed(sum)))
}

// checkpoint returns the last checkpoint of the catalog or of the sketches.
func (r metaRecords) checkpoint(name string) checkpoint { return decodeFixed[checkpoint](r[name]) }

func (m *metaFile) checkpoint(name string) checkpoint { return m.records.Load().checkpoint(name) }

// get returns a record, which the caller must not change, or nil.
func (m *metaFile) get(key string) []byte { return (*m.records.Load())[key] }

// set stores some records atomically and durably, and removes those that are nil.
func (m *metaFile) set(changes metaRecords) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	next := maps.Clone(*m.records.Load())
	maps.Copy(next, changes)
	maps.DeleteFunc(next, func(_ string, value []byte) bool { return value == nil })

	// bbolt panics or faults on a page that has been damaged since the start.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = damaged(metaName)
		}
	}()
	if err := m.db.Update(next.write); err != nil {
		return err
	}
	m.records.Store(&next)
	return nil
}

func (m *metaFile) close() error { return m.db.Close() }
