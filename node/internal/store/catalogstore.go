package store

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/hllmesh/hllmesh/consensus"
)

// catalogLogBytes is the length of log that asks for a checkpoint of the catalog.
const catalogLogBytes = 4 << 20

// A catalogStore keeps the catalog's database, its journal and its checkpoint in step.
//
// A frame has the catalog's index as its number. So the index is known even if the frame's records
// are damaged, and Raft's log can be replayed up to it.
type catalogStore struct {
	dir  directory
	meta *metaFile
	log  *journal
	// db is nil while the catalog is damaged. It changes only under both locks.
	db atomic.Pointer[database]

	// checkpointing allows one checkpoint or replacement at a time. It is taken before mu.
	checkpointing sync.Mutex
	// mu allows one change at a time, and guards the fields below.
	mu    sync.Mutex
	index uint64
	// logged is the bytes in the logs since the last checkpoint.
	logged int64
}

// A catalogCheck is what is found of a catalog on disk.
type catalogCheck struct {
	// index is that of the last change. If the catalog is damaged, none was acknowledged after it, unless isIndexLost.
	index                uint64
	isWhole, isIndexLost bool
	// saved is the index that the database has reached.
	saved uint64
}

// checkCatalog reads all of a catalog's database and logs without changing them.
func checkCatalog(dir directory, log *journal, last checkpoint) (catalogCheck, error) {
	stored, isWhole, err := dir.verify(catalogName, last)
	if err != nil {
		return catalogCheck{}, err
	}
	logs, err := log.replay(last.Logs, func(uint64, []byte) error { return nil })
	if err != nil {
		return catalogCheck{}, err
	}

	check := catalogCheck{index: max(last.Sequence, logs.lastFound), saved: stored.Sequence, isIndexLost: logs.isEndLost}
	// A change is logged before it is written to the database. If that is ahead, the logs have lost their end.
	check.isWhole = isWhole && logs.isWhole && check.saved <= check.index
	if !check.isWhole {
		check.index = max(check.index, check.saved, logs.last)
	}
	return check, nil
}

// visitChangesAfter visits the logged changes that follow an index, in order.
func visitChangesAfter(log *journal, last checkpoint, index uint64, visit func(uint64, []consensus.Record) error) error {
	_, err := log.replay(last.Logs, func(number uint64, frame []byte) error {
		if number <= index {
			return nil
		}
		records, err := decodeChanges(frame)
		if err != nil {
			return err
		}
		return visit(number, records)
	})
	return err
}

// open opens the database and brings it up to date from the logs, unless either is damaged.
func (c *catalogStore) open() error {
	last := c.meta.checkpoint(catalogName)
	if last.Generation == 0 {
		return wrapFailure(c.create(last.Sequence))
	}
	check, err := checkCatalog(c.dir, c.log, last)
	if err != nil {
		return wrapFailure(err)
	}
	if check.isIndexLost {
		return damaged("the index of the catalog") // The node cannot tell which changes it has promised to know.
	}
	c.index = check.index
	if !check.isWhole {
		return nil
	}

	db, err := c.dir.open(catalogName, last.Generation, readWrite)
	if err != nil {
		return wrapFailure(err)
	}
	c.db.Store(db)
	err = visitChangesAfter(c.log, last, check.saved, func(index uint64, records []consensus.Record) error {
		return applyChanges(db, index, records)
	})
	if c.log.lastLog > last.Logs.Settled.Log {
		c.logged = catalogLogBytes // Otherwise each start could leave one more log.
	}
	c.log.mark() // What was loaded counts as acknowledged from now on.
	return wrapFailure(errors.Join(err, c.dir.removeAllBut(catalogName, last.Generation)))
}

// create makes the first database: an empty one, or one with the catalog of an earlier version, which has this index.
func (c *catalogStore) create(index uint64) error {
	c.index = index
	records := oldCatalog(filepath.Join(c.dir.path, oldName))
	if index == 0 {
		records = func(func(consensus.Record, error) bool) {}
	}
	if err := c.replace(index, records); !errors.Is(err, ErrCatalogDamaged) {
		return err
	}
	return nil
}

// save makes a change durable with one sync.
func (c *catalogStore) save(index uint64, records []consensus.Record) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	db := c.db.Load()
	if db == nil {
		return ErrCatalogDamaged
	}
	if index <= c.index {
		return fmt.Errorf("change %d of the catalog comes after change %d", index, c.index)
	}

	size, err := c.log.append(index, func(frame []byte) []byte { return appendChanges(frame, records) })
	if err != nil {
		return err
	}
	if err := applyChanges(db, index, records); err != nil {
		db.breakBy(err) // It lacks a change that is logged, so no later one may follow.
		return err
	}
	c.index = index
	c.logged += size
	return nil
}

// checkpoint makes the database durable and removes the logs, if those have at least so many bytes. Changes go on meanwhile.
func (c *catalogStore) checkpoint(logBytes int64) error {
	c.checkpointing.Lock()
	defer c.checkpointing.Unlock()
	c.mu.Lock()
	logged, index, db := c.logged, c.index, c.db.Load()
	if logged < logBytes || db.cannotFlush() != nil {
		c.mu.Unlock()
		return nil
	}
	end, err := c.log.rotate()
	c.mu.Unlock()
	if err != nil {
		return err
	}

	if _, err := db.flush(); err != nil {
		return err
	}
	if err := c.saveCheckpoint(db, index, end.Log); err != nil {
		return err
	}
	c.mu.Lock()
	c.logged -= logged
	c.mu.Unlock()
	return c.log.removeUpTo(end.Log)
}

// saveCheckpoint notes that a database has the catalog as of an index, and with that all logs up to lastLog.
func (c *catalogStore) saveCheckpoint(db *database, index uint64, lastLog int64) error {
	logs := logState{Settled: position{Log: lastLog, Frame: index}}
	return c.meta.set(metaRecords{catalogName: encodeFixed(checkpoint{Generation: db.generation, Sequence: index, Logs: logs})})
}

// replace fills a database of a new generation. The old one counts until node.db names the new.
func (c *catalogStore) replace(index uint64, records iter.Seq2[consensus.Record, error]) error {
	c.checkpointing.Lock()
	defer c.checkpointing.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if index < c.index {
		return fmt.Errorf("a catalog as of change %d cannot replace one as of change %d", index, c.index)
	}
	end, err := c.log.rotate()
	if err != nil {
		return err
	}

	db, err := c.dir.create(catalogName, c.meta.checkpoint(catalogName).Generation)
	if err != nil {
		return err
	}
	if err := fillCatalog(db, index, records); err != nil {
		return errors.Join(err, db.close(), os.RemoveAll(db.folder()))
	}
	if err := c.saveCheckpoint(db, index, end.Log); err != nil {
		return errors.Join(err, db.close()) // Its folder stays, since node.db may name it after all.
	}

	c.index = index
	c.logged = 0
	if old := c.db.Swap(db); old != nil {
		err = old.close()
	}
	return errors.Join(err, c.log.removeUpTo(end.Log), c.dir.removeAllBut(catalogName, db.generation))
}

func (c *catalogStore) close() error {
	err := c.log.close()
	if db := c.db.Load(); db != nil {
		err = errors.Join(err, db.close())
	}
	return err
}
