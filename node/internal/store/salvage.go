package store

import (
	"bytes"
	"errors"
	"iter"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

// Salvaged is what could be read of a data directory.
type Salvaged struct {
	// Catalog reads the catalog. It ends with [ErrCatalogDamaged] unless that is whole.
	Catalog iter.Seq2[consensus.Record, error]
	// Index is that of the catalog's last change, as far as it is known.
	Index uint64
	// Damaged says that some sketches may be lost.
	Damaged bool
}

// Salvage visits every intact sketch of a directory that the caller has locked, however damaged
// the rest is. It changes nothing. Several records may have one key, and must then be merged.
func Salvage(path string, visit func(gossip.Record) error) (Salvaged, error) {
	in, err := inspect(filepath.Join(path, metaName), nil)
	if err != nil {
		return Salvaged{}, wrapFailure(err)
	}
	if err := in.checkVersion(); err != nil {
		return Salvaged{}, err
	}
	s := &salvage{
		dir:         directory{path: path, logger: slog.New(slog.DiscardHandler)},
		meta:        in.meta,
		isMetaWhole: in.isWhole(metaBucket),
		oldPath:     filepath.Join(path, oldName),
	}
	if in.version() != formatVersion && !s.hasDatabases() {
		s.oldPath = filepath.Join(path, metaName)
		s.isMetaWhole = true // Each bucket is judged by itself.
		s.meta, err = in.convertedMeta(path)
		if err != nil {
			return Salvaged{}, wrapFailure(err)
		}
	}

	isWhole, err := s.visitSketches(visit)
	if err != nil {
		return Salvaged{}, err
	}
	catalog, index, err := s.catalog()
	return Salvaged{Catalog: catalog, Index: index, Damaged: !isWhole}, wrapFailure(err)
}

// A salvage reads a directory of any version as one of the present version.
type salvage struct {
	dir         directory
	meta        metaRecords
	isMetaWhole bool
	// oldPath is where the node.db of an earlier version is, if there is one.
	oldPath string
}

// hasDatabases tells a directory of the present version even if its node.db is lost.
func (s *salvage) hasDatabases() bool {
	generations, _ := s.dir.generations(sketchesName) // A directory that cannot be read fails later.
	return len(generations) > 0
}

// visitSketches visits the sketches of all databases, of an earlier version and of the logs. It reports whether none is lost.
func (s *salvage) visitSketches(visit func(gossip.Record) error) (isWhole bool, err error) {
	generations, err := s.dir.generations(sketchesName)
	if err != nil {
		return false, err
	}
	for _, generation := range generations {
		if err := salvageSketches(s.dir.folder(sketchesName, generation), visit); err != nil {
			return false, err
		}
	}
	isOldWhole, err := visitOldSketches(s.oldPath, visit)
	if err != nil {
		return false, err
	}
	last := s.meta.checkpoint(sketchesName)
	logs, err := newJournal(s.dir.path, sketchesName).replay(last.Logs, visitLogged(visit))
	if err != nil {
		return false, err
	}

	isOldLost := !isOldWhole && s.meta[convertingKey] != nil
	if !s.isMetaWhole || s.meta[damagedKey] != nil || isOldLost || !logs.isWhole {
		return false, nil
	}
	if last.Generation == 0 {
		return true, nil
	}
	_, isWhole, err = s.dir.verify(sketchesName, last)
	return isWhole, err
}

// catalog returns the fields of [Salvaged] that tell of the catalog.
func (s *salvage) catalog() (records iter.Seq2[consensus.Record, error], index uint64, err error) {
	last := s.meta.checkpoint(catalogName)
	if last.Generation == 0 {
		return oldCatalog(s.oldPath), last.Sequence, nil
	}
	log := newJournal(s.dir.path, catalogName)
	check, err := checkCatalog(s.dir, log, last)
	return recordsOf(func(visit func(consensus.Record) error) error {
		if !check.isWhole {
			return ErrCatalogDamaged
		}
		changed := make(map[string][]byte)
		err := visitChangesAfter(log, last, check.saved, func(_ uint64, records []consensus.Record) error {
			for _, r := range records {
				changed[r.Key] = bytes.Clone(r.Value)
			}
			return nil
		})
		if err != nil {
			return err
		}
		return s.visitCatalog(last.Generation, changed, visit)
	}), check.index, err
}

// visitCatalog visits the records of a database as they would be after some changes.
func (s *salvage) visitCatalog(generation int64, changed map[string][]byte, visit func(consensus.Record) error) error {
	for key, value := range changed {
		if value == nil {
			continue
		}
		if err := visit(consensus.Record{Key: key, Value: value}); err != nil {
			return err
		}
	}
	db, err := s.dir.open(catalogName, generation, readOnly)
	if err != nil {
		return err
	}
	err = visitRecords(db, func(r consensus.Record) error {
		if _, isChanged := changed[r.Key]; isChanged {
			return nil
		}
		return visit(r)
	})
	return errors.Join(err, db.close())
}

// salvageSketches visits the intact sketches in the tables of a database's folder. It needs no manifest, since
// sketches only grow: an older version adds nothing to a newer, and one that was removed is not in the catalog.
func salvageSketches(folder string, visit func(gossip.Record) error) error {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != tableSuffix {
			continue
		}
		var visitErr error
		err := readTable(filepath.Join(folder, entry.Name()), func(table *sstable.Reader) error {
			return salvageTable(table, func(r gossip.Record) bool {
				visitErr = visit(r)
				return visitErr == nil
			})
		})
		if visitErr != nil {
			return visitErr
		}
		if err != nil && !isDamage(err) {
			return err
		}
	}
	return nil
}

// salvageTable yields the sketches of a table before its first damaged block, and those after its last.
func salvageTable(table *sstable.Reader, yield func(gossip.Record) bool) error {
	err := readSketches(table, false, yield)
	if err == nil {
		return nil
	}
	return readSketches(table, true, yield)
}

// readSketches yields the sketches of a table from one end, until a block is damaged.
func readSketches(table *sstable.Reader, isBackwards bool, yield func(gossip.Record) bool) error {
	iterator, err := table.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
	if err != nil {
		return err
	}
	first, next := iterator.First, iterator.Next
	if isBackwards {
		first, next = iterator.Last, iterator.Prev
	}
	for record := first(); record != nil; record = next() {
		key, kind := record.K.UserKey, record.Kind()
		if key[0] != sketchPrefix || kind != pebble.InternalKeyKindSet && kind != pebble.InternalKeyKindSetWithDelete {
			continue
		}
		value, _, err := record.Value(nil)
		if err != nil || !yield(gossip.Record{Key: gossip.Key(key[1:]), Data: value[digestSize:]}) {
			return errors.Join(err, iterator.Close())
		}
	}
	err = iterator.Error()
	return errors.Join(err, iterator.Close())
}
