package consensus

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

// Beside the entries, the log's file has a few values under these keys.
const (
	// Raft keeps its term and its last vote under these.
	currentTermKey = "CurrentTerm"
	voteTermKey    = "LastVoteTerm"
	candidateKey   = "LastVoteCand"

	// snapshotsKey has the checksums of the latest snapshots' descriptions.
	snapshotsKey = "Snapshots"
	// checksummedKey says, by its presence, that everything in the file has a checksum.
	// A file of data directory version 1 has none.
	checksummedKey = "Sealed"
)

// valueKeys are all that the file may have. Any other is a key that was damaged.
var valueKeys = []string{currentTermKey, voteTermKey, candidateKey, snapshotsKey, checksummedKey}

// openStores opens the log and the snapshots in a directory, and checks every entry and value.
func openStores(dir string, logger hclog.Logger) (*logStore, *snapshotStore, error) {
	files, err := openSnapshotFiles(dir, logger)
	if err != nil {
		return nil, nil, fmt.Errorf("open the Raft snapshots: %w", err)
	}

	log := &logStore{path: filepath.Join(dir, "raft.db")}
	stored, err := listContents(log.path)
	if err != nil {
		return nil, nil, err
	}
	if err := log.open(); err != nil {
		return nil, nil, err
	}
	snapshots := &snapshotStore{SnapshotStore: files, log: log}

	if stored.values[checksummedKey] == nil {
		if err := addChecksums(log, snapshots, stored); err != nil {
			return nil, nil, errors.Join(err, log.Close())
		}
	}
	if err := log.checkAll(stored); err != nil {
		return nil, nil, errors.Join(err, log.Close())
	}
	return log, snapshots, nil
}

func openSnapshotFiles(dir string, logger hclog.Logger) (*raft.FileSnapshotStore, error) {
	const retained = 2
	files, err := raft.NewFileSnapshotStoreWithLogger(dir, retained, logger)
	if err != nil {
		return nil, err
	}
	// The snapshots hold the site's key, and Raft lets anyone read them.
	return files, os.Chmod(filepath.Join(dir, "snapshots"), 0o700)
}

// contents is what the log's file holds: the indexes of its entries, in order, and its values by key.
type contents struct {
	indexes []uint64
	values  map[string][]byte
}

// listContents reads the log's file with bbolt itself, since raft-boltdb cannot list it. The file must not be open.
func listContents(path string) (contents, error) {
	found := contents{values: make(map[string][]byte)}
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return found, nil // It is new, or opening it will tell what is amiss.
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: boltOptions.Timeout})
	if err != nil {
		return found, fmt.Errorf("open the Raft log: %w", err)
	}
	err = db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
			return bucket.ForEach(func(key, value []byte) error { return found.add(string(name), key, value) })
		})
	})
	return found, errors.Join(err, db.Close())
}

// add notes one record of the file. The names of the buckets are raft-boltdb's.
func (c *contents) add(bucket string, key, value []byte) error {
	switch {
	case bucket == "logs" && len(key) == 8:
		c.indexes = append(c.indexes, binary.BigEndian.Uint64(key))
	case bucket == "conf" && slices.Contains(valueKeys, string(key)):
		c.values[string(key)] = bytes.Clone(value)
	default:
		return damagedLog("it has a record under an unknown name")
	}
	return nil
}

// checkAll reads every entry and value, and notes the entries' sizes.
func (l *logStore) checkAll(stored contents) error {
	for key := range stored.values {
		if _, err := l.Get([]byte(key)); err != nil {
			return err
		}
	}
	l.sizes = nil
	l.bytes = 0
	for _, index := range stored.indexes {
		var entry raft.Log
		if err := l.GetLog(index, &entry); err != nil {
			return err
		}
		l.noteSize(&entry)
	}
	return nil
}

// addChecksums converts the files of data directory version 1. After an interruption it can be
// run again: each step passes over what has a checksum, and checksummedKey is stored last.
func addChecksums(log *logStore, snapshots *snapshotStore, stored contents) error {
	if err := addEntryChecksums(log, stored.indexes); err != nil {
		return err
	}

	for key, value := range stored.values {
		if _, hasChecksum := splitChecksum([]byte(key), value); hasChecksum {
			continue
		}
		if err := log.Set([]byte(key), value); err != nil {
			return err
		}
	}

	list, err := snapshots.List()
	if err != nil {
		return err
	}
	for _, meta := range list {
		if err := snapshots.recordChecksum(meta); err != nil {
			return err
		}
	}
	return log.Set([]byte(checksummedKey), nil)
}

// addEntryChecksums stores again each entry that has no checksum, which gives it one.
func addEntryChecksums(log *logStore, indexes []uint64) error {
	const batchBytes = 8 << 20
	var batch []*raft.Log
	size := 0
	for i, index := range indexes {
		entry := new(raft.Log)
		if err := log.getUnchecked(index, entry); err != nil {
			return err
		}
		if len(entry.Extensions) == 0 {
			batch = append(batch, entry)
			size += len(entry.Data)
		}
		if size < batchBytes && i < len(indexes)-1 {
			continue
		}

		if err := log.StoreLogs(batch); err != nil {
			return err
		}
		batch = nil
		size = 0
	}
	return nil
}

// checkNoGaps makes sure that no entry is missing between the latest snapshot and the
// end of the log, and that the two reach as far as the catalog has come.
func checkNoGaps(log *logStore, snapshots *snapshotStore, catalogIndex uint64) error {
	snapshot, err := snapshots.checkLatest()
	if err != nil {
		return err
	}
	reach := snapshot.takenAt
	for _, entry := range log.sizes {
		if entry.index > reach+1 {
			return damagedLog("entry %d is missing", reach+1)
		}
		reach = max(reach, entry.index)
	}
	if max(reach, snapshot.index) < catalogIndex {
		return damagedLog("it ends at entry %d, and the catalog has come to %d", reach, catalogIndex)
	}
	return nil
}
