package consensus

// This file is about Raft's snapshots of the whole catalog. For users' snapshots of sets, see snapshots.go.
//
// A snapshot is a msgpack map of "version", "index" and "records", in that order.
// The records are written and read one at a time.

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/hashicorp/raft"
	"github.com/vmihailenco/msgpack/v5"
)

const (
	// snapshotVersion is that of the format of a snapshot.
	snapshotVersion     = 1
	snapshotBufferBytes = 256 << 10
)

// An fsmSnapshot is the catalog as of one index. Raft writes it while changes go on.
type fsmSnapshot struct{ *Export }

func (f fsm) Snapshot() (raft.FSMSnapshot, error) {
	shown := f.c.shown.Load()
	return fsmSnapshot{&Export{shown.content}}, shown.err
}

func (s fsmSnapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.write(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (s fsmSnapshot) write(w io.Writer) error {
	buffered := bufio.NewWriterSize(w, snapshotBufferBytes)
	encoder := msgpack.NewEncoder(buffered)
	err := errors.Join(
		encoder.EncodeMapLen(3),
		encoder.EncodeString("version"), encoder.EncodeInt(snapshotVersion),
		encoder.EncodeString("index"), encoder.EncodeUint64(s.Index()),
		encoder.EncodeString("records"), encoder.EncodeArrayLen(s.content.totals.records),
	)
	if err != nil {
		return err
	}

	var record Record // One variable serves for all, since it escapes.
	for record = range s.content.records() {
		if err := encoder.Encode(&record); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func (fsmSnapshot) Release() {}

// A snapshotReader has read a snapshot up to its records.
type snapshotReader struct {
	index   uint64
	decoder *msgpack.Decoder
}

func newSnapshotReader(r io.Reader) (*snapshotReader, error) {
	decoder := msgpack.NewDecoder(bufio.NewReaderSize(r, snapshotBufferBytes))
	if _, err := decoder.DecodeMapLen(); err != nil {
		return nil, errReadingSnapshot(err)
	}

	var key string
	var version int
	if err := decoder.DecodeMulti(&key, &version); err != nil {
		return nil, errReadingSnapshot(err)
	}
	if version != snapshotVersion {
		return nil, fmt.Errorf("a snapshot of the catalog has version %d, which needs a newer hllmesh", version)
	}

	snapshot := &snapshotReader{decoder: decoder}
	if err := decoder.DecodeMulti(&key, &snapshot.index, &key); err != nil {
		return nil, errReadingSnapshot(err)
	}
	return snapshot, nil
}

func errReadingSnapshot(cause error) error {
	return fmt.Errorf("read a snapshot of the catalog: %w", cause)
}

// records reads the rest of the snapshot.
func (s *snapshotReader) records() iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		count, err := s.decoder.DecodeArrayLen()
		if err != nil {
			yield(Record{}, errReadingSnapshot(err))
			return
		}
		for range count {
			var record Record
			if err := s.decoder.Decode(&record); err != nil {
				yield(Record{}, errReadingSnapshot(err))
				return
			}
			if !yield(record, nil) {
				return
			}
		}
	}
}

// Restore replaces the catalog by a snapshot, unless it has come as far already. That is so at most
// restarts, where Raft restores its latest snapshot. Readers see the old catalog until the new one is stored.
func (f fsm) Restore(r io.ReadCloser) error {
	snapshot, err := newSnapshotReader(r)
	if err != nil {
		return err
	}
	if snapshot.index <= f.c.Version().Index {
		return nil
	}
	restored, err := loadState(snapshot.index, snapshot.records())
	if err != nil {
		return err
	}

	return f.c.update(func() error {
		if err := f.c.store.ReplaceCatalog(restored.index, restored.export().Records()); err != nil {
			return err
		}
		restored.noteChangesSince(&f.c.s.content)
		f.c.s = restored
		return nil
	})
}

// noteChangesSince gathers what the changes since an earlier content would have announced.
func (s *state) noteChangesSince(earlier *content) {
	earlier.sets.byID.Ascend(func(item numberedRow) bool {
		if !item.row.keepsSketchesIn(s.sets.withID(item.number)) {
			s.sets.outdated = append(s.sets.outdated, item.row)
		}
		return true
	})
	for _, id := range earlier.externalBlobs() {
		if !s.blobSizes.has(id.key()) {
			s.unusedBlobs = append(s.unusedBlobs, id)
		}
	}
}
