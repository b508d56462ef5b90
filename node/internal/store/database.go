package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// A directory is the data directory, as the place of databases. Each has a folder, with its name and generation.
type directory struct {
	path   string
	logger *slog.Logger
	room   *room
	// onBroken is told why an open database cannot be used any more.
	onBroken func(error)
}

func (dir directory) folder(name string, generation int64) string {
	return filepath.Join(dir.path, numbered(name, generation, ""))
}

func (dir directory) generations(name string) ([]int64, error) { return numbersIn(dir.path, name, "") }

// create makes an empty database, of a generation after last and after all that have a folder.
func (dir directory) create(name string, last int64) (*database, error) {
	generations, err := dir.generations(name)
	if err != nil {
		return nil, err
	}
	for _, generation := range generations {
		last = max(last, generation)
	}
	if err := os.Mkdir(dir.folder(name, last+1), 0o700); err != nil {
		return nil, err
	}
	return dir.open(name, last+1, readWrite)
}

// removeAllBut removes the folders of all other generations.
func (dir directory) removeAllBut(name string, kept int64) error {
	generations, err := dir.generations(name)
	for _, generation := range generations {
		if generation != kept {
			err = errors.Join(err, os.RemoveAll(dir.folder(name, generation)))
		}
	}
	return err
}

type access int

const (
	readWrite access = iota
	// readOnly changes no file, and tells nobody else if the database is broken.
	readOnly
)

// open opens a database. To open a damaged one for writing may destroy what is left of it.
func (dir directory) open(name string, generation int64, mode access) (*database, error) {
	d := &database{dir: dir, name: name, generation: generation, mode: mode, snapshots: make(map[*pebble.Snapshot]bool)}
	d.closing, d.beginClosing = context.WithCancel(context.Background())
	var err error
	d.pebble, err = pebble.Open(d.folder(), d.options())
	if err != nil {
		return nil, err
	}
	err = d.get(totalsKey, func(value []byte) { d.totals = decodeFixed[totals](value) })
	if err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

// totals is the record that sums up a database. Each batch brings it up to date.
type totals struct {
	// Sequence rises with each batch. For the catalog it is the index.
	Sequence uint64
	// Tally is that of all other records.
	Tally tally
	// Removed is the bytes of the records that were removed since their space was last reclaimed.
	Removed int64
}

var totalsKey = []byte{totalsPrefix}

// A database is one Pebble without a log: a crash takes it back to the end of some batch, at or
// after its last flush. It is safe for concurrent use.
type database struct {
	dir        directory
	name       string
	generation int64
	mode       access
	pebble     *pebble.DB

	// useMu guards snapshots, and the beginning of each use. Pebble panics if it is used once it is closed.
	useMu        sync.Mutex
	users        sync.WaitGroup
	snapshots    map[*pebble.Snapshot]bool
	closing      context.Context
	beginClosing context.CancelFunc

	// writeMu allows one batch at a time, and guards the two fields below.
	writeMu sync.Mutex
	totals  totals
	// unchecked is the bytes written since the last look at the backlog.
	unchecked int

	// broken is why the database cannot be used any more.
	broken atomic.Pointer[error]
	// flushErr is why the last flush failed, if it did. Pebble keeps trying.
	flushErr atomic.Pointer[fs.PathError]
	// failedAt is when work in the background last failed, and warnedAt when that was last logged.
	failedAt, warnedAt atomic.Pointer[time.Time]
}

func (d *database) folder() string { return d.dir.folder(d.name, d.generation) }

// use calls work, unless the database is closed or broken. If it breaks meanwhile, that is the error.
func (d *database) use(work func() error) error {
	d.useMu.Lock()
	err := d.unusable()
	if err == nil {
		d.users.Add(1)
		defer d.users.Done()
	}
	d.useMu.Unlock()
	if err != nil {
		return err
	}

	err = work()
	if broken := d.broken.Load(); broken != nil {
		return *broken
	}
	return err
}

// unusable returns an error if the database is broken, or is being closed.
func (d *database) unusable() error {
	if broken := d.broken.Load(); broken != nil {
		return *broken
	}
	select {
	case <-d.closing.Done():
		return os.ErrClosed
	default:
		return nil
	}
}

// breakBy ends all use of the database. Only the first cause counts.
func (d *database) breakBy(cause error) {
	if d.broken.CompareAndSwap(nil, &cause) && d.mode == readWrite {
		d.dir.onBroken(cause)
	}
}

// breakByDamage is for damage that has come since the database was verified.
func (d *database) breakByDamage(cause error) {
	d.breakBy(fmt.Errorf("%s is damaged: start the node again, to have it repaired (%w)", d.folder(), cause))
}

// close drops what has not been flushed. It waits for the uses under way, which end early.
func (d *database) close() error {
	d.useMu.Lock()
	wasClosed := d.closing.Err() != nil
	d.beginClosing()
	d.useMu.Unlock()
	if wasClosed {
		return nil
	}

	d.users.Wait()
	var err error
	for snapshot := range d.snapshots {
		err = errors.Join(err, snapshot.Close())
	}
	return errors.Join(err, d.pebble.Close())
}

// A finder looks up keys, as they were when it was made. It is quickest if they come in order.
type finder struct{ iterator *pebble.Iterator }

// find returns the value of a key, which lasts until the next call.
func (f finder) find(key []byte) (value []byte, found bool, err error) {
	if !f.iterator.SeekPrefixGE(key) {
		return nil, false, f.iterator.Error()
	}
	value, err = f.iterator.ValueAndErr()
	return value, err == nil, err
}

// withFinder calls work with a finder. Pebble's own Get would pass over the Bloom filters of
// the last level, which has most keys.
func (d *database) withFinder(work func(finder) error) error {
	return d.use(func() error {
		iterator, err := d.pebble.NewIter(&pebble.IterOptions{UseL6Filters: true})
		if err != nil {
			return err
		}
		err = work(finder{iterator})
		return errors.Join(err, iterator.Close())
	})
}

// get calls visit with the value of a key, if it has one. That lasts only for the call.
func (d *database) get(key []byte, visit func(value []byte)) error {
	return d.withFinder(func(f finder) error {
		value, found, err := f.find(key)
		if found {
			visit(value)
		}
		return err
	})
}

// scan visits in order the records of the database or of a snapshot, from the key first up to
// but not including end. They last only for the call. Its own errors are of the type [*Error].
func (d *database) scan(reader pebble.Reader, first, end []byte, visit func(key, value []byte) error) error {
	var visitErr error
	err := d.use(func() error {
		iterator, err := reader.NewIter(&pebble.IterOptions{LowerBound: first, UpperBound: end})
		if err != nil {
			return err
		}
		for iterator.First(); iterator.Valid() && err == nil && visitErr == nil; iterator.Next() {
			var value []byte
			value, err = iterator.ValueAndErr()
			if err == nil {
				visitErr = visit(iterator.Key(), value)
				err = d.unusable()
			}
		}
		return errors.Join(err, iterator.Close())
	})
	if visitErr != nil {
		return visitErr
	}
	return wrapFailure(err)
}

// scanPrefix scans the keys that begin with a byte, and takes that off.
func (d *database) scanPrefix(reader pebble.Reader, prefix byte, visit func(key, value []byte) error) error {
	return d.scan(reader, []byte{prefix}, []byte{prefix + 1}, func(key, value []byte) error { return visit(key[1:], value) })
}

// snapshot returns the records as they are now. Their files stay until release or close is called.
func (d *database) snapshot() (snapshot *pebble.Snapshot, err error) {
	err = d.use(func() error {
		snapshot = d.pebble.NewSnapshot()
		d.useMu.Lock()
		defer d.useMu.Unlock()
		d.snapshots[snapshot] = true
		return nil
	})
	return snapshot, err
}

func (d *database) release(snapshot *pebble.Snapshot) error {
	d.useMu.Lock()
	defer d.useMu.Unlock()
	if d.closing.Err() != nil || !d.snapshots[snapshot] {
		return nil
	}
	delete(d.snapshots, snapshot)
	return snapshot.Close()
}
