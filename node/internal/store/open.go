package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
)

// Open opens a data directory, or makes it. A new one gets a new node id.
//
// It checks all that is stored first. What is damaged is left out, and noted for [Store.Damaged]
// and [Store.VisitCatalog] to report. A directory of an earlier version is converted.
func Open(dir string, logger *slog.Logger) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make the data directory: %w", err)
	}
	_ = os.Chmod(dir, 0o700) // If this user may not change the directory, its files are still private.
	if err := CheckNotStaging(dir); err != nil {
		return nil, err
	}
	lock, err := Lock(dir)
	if err != nil {
		return nil, err
	}

	s := &Store{dir: dir, logger: logger, lock: lock, room: newRoom(dir, logger)}
	s.broken, s.breakBy = context.WithCancelCause(context.Background())
	if err := s.open(); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", dir, err), s.Close())
	}
	s.startWorkers()
	return s, nil
}

// open does the work of Open, once the directory is locked. A sound directory needs
// no room for that, so that a node with a full disk can still start.
func (s *Store) open() error {
	records, err := s.prepareMeta()
	if err != nil {
		return err
	}
	s.meta, err = openMetaFile(s.dir, records)
	if err != nil {
		return wrapFailure(err)
	}

	parent := directory{path: s.dir, logger: s.logger, room: s.room, onBroken: s.breakBy}
	s.catalog = &catalogStore{dir: parent, meta: s.meta, log: newJournal(s.dir, catalogName)}
	if err := s.catalog.open(); err != nil {
		return err
	}
	s.sketches = &sketchStore{dir: parent, meta: s.meta, log: newJournal(s.dir, sketchesName)}
	return wrapFailure(s.sketches.open())
}

// CheckNotStaging refuses a directory whose content is being replaced.
func CheckNotStaging(dir string) error {
	if !exists(filepath.Join(dir, Staging)) {
		return nil
	}
	return fmt.Errorf("a restore or a recovery into %s is under way, or was interrupted: "+
		"the files of before are there or in a folder before-recovery-*, so put them back, remove %s, and repeat it",
		dir, Staging)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// IsNodeFile reports whether a name in a data directory holds the state of the node, as against its secret or its lock.
func IsNodeFile(name string) bool {
	switch name {
	case metaName, oldName, raftName, "snapshots", catalogName + markSuffix, sketchesName + markSuffix:
		return true
	}
	for _, part := range []string{catalogName, sketchesName} {
		_, isNumbered := numberIn(strings.TrimSuffix(name, logSuffix), part, "")
		if isNumbered {
			return true
		}
	}
	return false
}

// prepareMeta leaves a node.db of the present version that bbolt can be trusted with, and returns its records.
func (s *Store) prepareMeta() (metaRecords, error) {
	in, err := inspect(filepath.Join(s.dir, metaName), nil)
	if err != nil {
		return nil, err
	}
	if err := in.checkVersion(); err != nil {
		return nil, err
	}
	if in.isEmpty() {
		return s.create()
	}
	// Without its id and the state of its databases, the node cannot tell what it has promised.
	if !in.isWhole(metaBucket) || in.version() == "" || in.meta[nodeKey] == nil {
		return nil, damaged(metaName)
	}
	if in.meta[divergedKey] != nil {
		return nil, damaged("the catalog differs from that of the other nodes, so the directory")
	}

	if in.version() != formatVersion {
		return s.beginConversion(in)
	}
	if in.meta[convertingKey] != nil {
		s.logger.Info("converting the data directory, which the last start has not finished", "to_version", formatVersion)
	}
	if !in.isSound() {
		return in.meta, wrapFailure(writeMetaFile(s.dir, in.meta))
	}
	return in.meta, nil
}

// create makes the node.db of a new node, with a new id.
func (s *Store) create() (metaRecords, error) {
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return nil, wrapFailure(err)
	}
	for _, entry := range entries {
		// The node has had an id. Under a new one it would not be the voter that Raft's log names.
		if entry.Name() != metaName && IsNodeFile(entry.Name()) {
			return nil, damaged(metaName + " is missing or empty, so the directory")
		}
	}

	id := strings.ToLower(rand.Text()[:10])
	records := metaRecords{versionKey: []byte(formatVersion), nodeKey: []byte(id)}
	err = writeMetaFile(s.dir, records)
	SyncDir(filepath.Dir(s.dir))
	return records, wrapFailure(err)
}
