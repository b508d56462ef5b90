package consensus

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"sync"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// A snapshotStore is Raft's store of snapshots, with a checksum on each one's description too.
// The description says where the log goes on and who the members are, and Raft checks only the
// content. The checksums are kept in the log's file, under snapshotsKey.
type snapshotStore struct {
	raft.SnapshotStore
	log *logStore
	// checksumsMu is held while the checksums are changed. Raft may take a snapshot while it is sent another.
	checksumsMu sync.Mutex
}

func checksumOfDescription(meta *raft.SnapshotMeta) []byte {
	var numbers []byte
	for _, n := range []uint64{uint64(meta.Version), meta.Index, meta.Term, meta.ConfigurationIndex} {
		numbers = binary.BigEndian.AppendUint64(numbers, n)
	}
	return appendChecksum(nil, []byte(meta.ID), numbers, raft.EncodeConfiguration(meta.Configuration))
}

// Create begins a snapshot. Its checksum is stored first, so that no crash leaves a snapshot without one.
func (s *snapshotStore) Create(
	version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, changed uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(version, index, term, members, changed, transport)
	if err != nil {
		return nil, err
	}

	meta := &raft.SnapshotMeta{
		Version:            version,
		ID:                 sink.ID(),
		Index:              index,
		Term:               term,
		Configuration:      members,
		ConfigurationIndex: changed,
	}
	if err := s.recordChecksum(meta); err != nil {
		return nil, errors.Join(err, sink.Cancel())
	}
	return sink, nil
}

// recordChecksum adds the checksum of a snapshot's description. Of the earlier checksums, it keeps
// those of the snapshots that exist, and the last few, whose snapshots may still be being written.
func (s *snapshotStore) recordChecksum(begun *raft.SnapshotMeta) error {
	const underWay = 4
	s.checksumsMu.Lock()
	defer s.checksumsMu.Unlock()
	sums, err := s.checksums()
	if err != nil {
		return err
	}
	existing, err := s.List()
	if err != nil {
		return err
	}

	var kept []byte
	for i, sum := range sums {
		exists := slices.ContainsFunc(existing, func(meta *raft.SnapshotMeta) bool {
			return bytes.Equal(sum, checksumOfDescription(meta))
		})
		if exists || i >= len(sums)-underWay {
			kept = append(kept, sum...)
		}
	}
	return s.log.Set([]byte(snapshotsKey), append(kept, checksumOfDescription(begun)...))
}

// checksums returns the recorded checksums, the oldest first.
func (s *snapshotStore) checksums() ([][]byte, error) {
	sums, err := s.log.Get([]byte(snapshotsKey))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil, nil
	}
	return slices.Collect(slices.Chunk(sums, crc32.Size)), err
}

// A checkedSnapshot is one whose description and content match their checksums.
type checkedSnapshot struct {
	id string
	// takenAt is Raft's index when it was taken, and index that of the catalog in it.
	takenAt uint64
	index   uint64
}

// checkLatest checks the latest snapshot. It returns the zero value if there is none.
func (s *snapshotStore) checkLatest() (checkedSnapshot, error) {
	list, err := s.List()
	if err != nil || len(list) == 0 {
		return checkedSnapshot{}, err
	}
	latest := list[0]

	if err := s.checkDescription(latest); err != nil {
		return checkedSnapshot{}, err
	}
	index, err := s.checkContent(latest.ID)
	return checkedSnapshot{id: latest.ID, takenAt: latest.Index, index: index}, err
}

func (s *snapshotStore) checkDescription(latest *raft.SnapshotMeta) error {
	sums, err := s.checksums()
	if err != nil {
		return err
	}
	want := checksumOfDescription(latest)
	if !slices.ContainsFunc(sums, func(sum []byte) bool { return bytes.Equal(sum, want) }) {
		return damagedLog("the description of the latest snapshot does not match its checksum")
	}
	return nil
}

// checkContent returns the index of the catalog in a snapshot.
func (s *snapshotStore) checkContent(latestID string) (uint64, error) {
	meta, content, err := s.Open(latestID) // Raft checks the content's own checksum here.
	if err != nil {
		return 0, damagedLog("the latest snapshot cannot be read: %v", err)
	}
	defer content.Close()

	// A byte is left over if the size is right.
	limited := &io.LimitedReader{R: content, N: meta.Size + 1}
	snapshot, headErr := newSnapshotReader(limited)
	if _, err := io.Copy(io.Discard, limited); err != nil {
		return 0, err
	}
	if limited.N != 1 {
		return 0, damagedLog("the latest snapshot is not of the size that it says")
	}
	if headErr != nil {
		return 0, headErr
	}
	return snapshot.index, nil
}

// load returns the state in a snapshot, or an empty one for the zero value.
func (s *snapshotStore) load(checked checkedSnapshot) (*state, error) {
	if checked.id == "" {
		return newState(), nil
	}
	_, content, err := s.Open(checked.id)
	if err != nil {
		return nil, err
	}
	defer content.Close()

	snapshot, err := newSnapshotReader(content)
	if err != nil {
		return nil, err
	}
	return loadState(snapshot.index, snapshot.records())
}
