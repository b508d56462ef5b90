package store

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/hllmesh/hllmesh/gossip"
)

// A sketchStore keeps the sketches' database, their journal and their checkpoint in step.
type sketchStore struct {
	dir  directory
	meta *metaFile
	log  *journal
	db   *database

	// isDamaged is whether node.db has the damagedKey.
	isDamaged atomic.Bool

	// mu allows one checkpoint at a time, and guards hasLeftovers.
	mu sync.Mutex
	// hasLeftovers says that damaged databases, or the file of an earlier version, have been replayed.
	// They stay until the next checkpoint, so that a crash before it loses nothing.
	hasLeftovers bool
}

// open opens the database. In place of one that is damaged, or not there yet, it makes an empty one.
func (s *sketchStore) open() (err error) {
	s.isDamaged.Store(s.meta.get(damagedKey) != nil)
	last := s.meta.checkpoint(sketchesName)
	if last.Generation == 0 {
		return s.startAnew(last, metaRecords{})
	}
	_, isWhole, err := s.dir.verify(sketchesName, last)
	if err != nil {
		return err
	}
	if !isWhole {
		err := s.dir.room.checkFor("keeping what is intact of the damaged sketches", sizeOf(s.dir.folder(sketchesName, last.Generation)))
		if err != nil {
			return err
		}
		return s.startAnew(last, s.noteLoss())
	}
	s.db, err = s.dir.open(sketchesName, last.Generation, readWrite)
	return err
}

// startAnew makes an empty database the present one, together with some changes of node.db.
func (s *sketchStore) startAnew(last checkpoint, changes metaRecords) (err error) {
	s.db, err = s.dir.create(sketchesName, last.Generation)
	if err != nil {
		return err
	}
	changes[sketchesName] = encodeFixed(checkpoint{Generation: s.db.generation, Logs: last.Logs})
	return s.meta.set(changes)
}

// noteLoss marks the sketches as damaged, and returns the changes of node.db that say so.
func (s *sketchStore) noteLoss() metaRecords {
	s.isDamaged.Store(true)
	losses, _ := strconv.Atoi(string(s.meta.get(lossesKey))) // Without a record there were none.
	return metaRecords{damagedKey: yes, lossesKey: []byte(strconv.Itoa(losses + 1))}
}

// replay visits all that the database may lack, and notes it if some of that is lost.
func (s *sketchStore) replay(visit func(gossip.Record) error) error {
	isOldWhole, err := s.replayLeftovers(visit)
	if err != nil {
		return err
	}
	last := s.meta.checkpoint(sketchesName)
	logs, err := s.log.replay(last.Logs, visitLogged(visit))
	if err != nil {
		return err
	}

	if !isOldWhole || !logs.isWhole {
		changes := s.noteLoss()
		last.Logs.Settled = s.log.position() // The next start does not count the same frames as lost again.
		changes[sketchesName] = encodeFixed(last)
		if err := s.meta.set(changes); err != nil {
			return err
		}
	}
	s.log.mark() // What was loaded counts as acknowledged from now on.
	return nil
}

// replayLeftovers visits the sketches of an earlier version, and those of damaged databases.
// It reports whether the first are all there. The loss of the others has been noted.
func (s *sketchStore) replayLeftovers(visit func(gossip.Record) error) (isOldWhole bool, err error) {
	generations, err := s.dir.generations(sketchesName)
	if err != nil {
		return false, err
	}
	for _, generation := range generations {
		if generation == s.db.generation {
			continue
		}
		if err := salvageSketches(s.dir.folder(sketchesName, generation), s.logging("salvaging sketches", visit)); err != nil {
			return false, err
		}
	}

	oldPath := filepath.Join(s.dir.path, oldName)
	isOldWhole = true
	if s.meta.get(convertingKey) != nil {
		isOldWhole, err = visitOldSketches(oldPath, s.logging("converting sketches", visit))
		if err != nil {
			return false, err
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.hasLeftovers = len(generations) > 1 || exists(oldPath) || s.meta.get(convertingKey) != nil
	return isOldWhole, nil
}

// logging returns a visitor that also logs its progress.
func (s *sketchStore) logging(work string, visit func(gossip.Record) error) func(gossip.Record) error {
	progress := newProgress(s.dir.logger, work)
	return func(r gossip.Record) error {
		progress.add(int64(len(r.Data)))
		return visit(r)
	}
}

// checkpoint makes the database durable, and removes the logs up to a position, with all else that was replayed.
func (s *sketchStore) checkpoint(saved position) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.meta.checkpoint(sketchesName)
	next := last
	next.Logs.Settled = saved
	if s.db.currentTotals().Sequence != last.Sequence {
		sequence, err := s.db.flush()
		if err != nil {
			return err
		}
		next.Sequence = sequence
	}

	// This is saved before any file is removed, or a crash in between would look like its loss.
	isConverted := s.hasLeftovers && s.meta.get(convertingKey) != nil
	changes := metaRecords{sketchesName: encodeFixed(next)}
	if isConverted {
		changes[convertingKey] = nil
	}
	if next != last || isConverted {
		if err := s.meta.set(changes); err != nil {
			return err
		}
	}
	if isConverted {
		s.dir.logger.Info("the data directory is converted", "version", formatVersion)
	}
	return errors.Join(s.log.removeUpTo(saved.Log), s.removeLeftovers())
}

// removeLeftovers removes what replayLeftovers has read. The caller holds mu.
func (s *sketchStore) removeLeftovers() error {
	// Until the repair, or the operator's word, a damaged database may have the only copy of what could not be read.
	if !s.hasLeftovers || s.isDamaged.Load() {
		return nil
	}
	err := errors.Join(os.RemoveAll(filepath.Join(s.dir.path, oldName)), s.dir.removeAllBut(sketchesName, s.db.generation))
	s.hasLeftovers = err != nil
	return err
}

func (s *sketchStore) close() error {
	err := s.log.close()
	if s.db != nil {
		err = errors.Join(err, s.db.close())
	}
	return err
}
