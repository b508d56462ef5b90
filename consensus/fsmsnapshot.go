package consensus

// This file is about Raft's snapshots of the whole catalog. For users' snapshots of sets, see snapshots.go.

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/hashicorp/raft"
	"github.com/vmihailenco/msgpack/v5"
)

// snapshotVersion is that of the format of a snapshotFile.
const snapshotVersion = 1

// snapshotFile is the content of a Raft snapshot.
type snapshotFile struct {
	Version int      `msgpack:"version"`
	Index   uint64   `msgpack:"index"`
	Records []Record `msgpack:"records"`
}

// An fsmSnapshot is the catalog as of one index. Raft writes it while changes go on.
type fsmSnapshot struct{ *Export }

func (f fsm) Snapshot() (raft.FSMSnapshot, error) {
	f.c.mu.RLock()
	defer f.c.mu.RUnlock()
	return fsmSnapshot{f.c.s.export()}, f.c.err
}

func (s fsmSnapshot) Persist(sink raft.SnapshotSink) error {
	file := &snapshotFile{Version: snapshotVersion, Index: s.index, Records: s.allRecords()}
	if _, err := sink.Write(mustEncode(file)); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (fsmSnapshot) Release() {}

func readSnapshot(r io.Reader) (file snapshotFile, err error) {
	if err := msgpack.NewDecoder(bufio.NewReader(r)).Decode(&file); err != nil {
		return file, fmt.Errorf("read a snapshot of the catalog: %w", err)
	}
	if file.Version != snapshotVersion {
		return file, fmt.Errorf("a snapshot of the catalog has version %d, which needs a newer hllmesh", file.Version)
	}
	return file, nil
}

// Restore replaces the catalog by a snapshot, unless it has come as far already.
// That is so at most restarts, where Raft restores its latest snapshot.
func (f fsm) Restore(r io.ReadCloser) error {
	file, err := readSnapshot(r)
	if err != nil {
		return err
	}
	if file.Index <= f.c.Version().Index {
		return nil
	}
	restored, err := loadState(file.Index, withoutErrors(file.Records))
	if err != nil {
		return err
	}

	return f.c.update(func() error {
		if err := f.c.store.ReplaceCatalog(file.Index, withoutErrors(file.Records)); err != nil {
			return err
		}
		// The changes in between are not known, so any set or blob may have gone.
		restored.outdated = slices.Collect(maps.Values(f.c.s.setsByID))
		restored.unusedBlobs = f.c.s.externalBlobs()
		f.c.s = restored
		return nil
	})
}
