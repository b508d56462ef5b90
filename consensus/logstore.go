package consensus

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

// ErrDamaged is wrapped by the error for damage to Raft's log, votes or snapshots. The node
// may have forgotten what it promised, so it must never take part again under its id.
var ErrDamaged = errors.New("the Raft log is damaged")

func damagedLog(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// A logStore is raft-boltdb with a checksum on each entry and each value, in a file
// that shrinks. The checksums stay on this node. It is safe for concurrent use.
type logStore struct {
	path string

	// replacing is held for writing while the file is replaced, and for reading while it is used.
	replacing sync.RWMutex
	bolt      *raftboltdb.BoltStore

	// mu guards sizes, which has the index and the size of each entry, in order, and their sum.
	// It is taken after replacing.
	mu    sync.Mutex
	sizes []entrySize
	bytes int
}

type entrySize struct {
	index uint64
	bytes int
}

// sizeOfEntry estimates the bytes that an entry takes in the file.
func sizeOfEntry(entry *raft.Log) entrySize {
	const overhead = 100
	return entrySize{entry.Index, len(entry.Data) + overhead}
}

var (
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	boltOptions = &bbolt.Options{Timeout: time.Second}
)

func appendChecksum(to []byte, parts ...[]byte) []byte {
	var sum uint32
	for _, part := range parts {
		sum = crc32.Update(sum, castagnoli, part)
	}
	return binary.BigEndian.AppendUint32(to, sum)
}

// checksumOf returns an entry's checksum. It is stored in the entry's Extensions, which Raft leaves empty.
func checksumOf(entry *raft.Log) []byte {
	head := binary.BigEndian.AppendUint64([]byte{byte(entry.Type)}, entry.Index)
	head = binary.BigEndian.AppendUint64(head, entry.Term)
	return appendChecksum(nil, head, entry.Data)
}

// splitChecksum takes the checksum off the end of a stored value, and checks it. The checksum covers the key too.
func splitChecksum(key, stored []byte) (value []byte, intact bool) {
	value = stored[:max(len(stored)-crc32.Size, 0)]
	return value, slices.Equal(stored[len(value):], appendChecksum(nil, key, value))
}

func (l *logStore) open() error {
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: l.path, BoltOptions: boltOptions})
	if err != nil {
		return fmt.Errorf("open the Raft log: %w", err)
	}
	l.bolt = bolt
	return nil
}

func (l *logStore) Close() error {
	l.replacing.Lock()
	defer l.replacing.Unlock()
	return l.bolt.Close()
}

func (l *logStore) FirstIndex() (uint64, error) {
	l.replacing.RLock()
	defer l.replacing.RUnlock()
	return l.bolt.FirstIndex()
}

func (l *logStore) LastIndex() (uint64, error) {
	l.replacing.RLock()
	defer l.replacing.RUnlock()
	return l.bolt.LastIndex()
}

// GetLog reads an entry. If it does not match its checksum, the error wraps [ErrDamaged].
func (l *logStore) GetLog(index uint64, entry *raft.Log) error {
	if err := l.getUnchecked(index, entry); err != nil {
		return err
	}
	if !slices.Equal(entry.Extensions, checksumOf(entry)) {
		return damagedLog("entry %d does not match its checksum", index)
	}
	entry.Extensions = nil
	return nil
}

func (l *logStore) getUnchecked(index uint64, entry *raft.Log) error {
	l.replacing.RLock()
	defer l.replacing.RUnlock()
	err := l.bolt.GetLog(index, entry)
	if errors.Is(err, raft.ErrLogNotFound) {
		return raft.ErrLogNotFound // Raft compares errors with ==, so this must not be wrapped.
	}
	if err != nil || entry.Index != index {
		return damagedLog("entry %d cannot be read", index)
	}
	return nil
}

func (l *logStore) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

// StoreLogs stores copies of the entries with their checksums, since Raft still uses the originals.
func (l *logStore) StoreLogs(entries []*raft.Log) error {
	stored := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		stored[i] = new(*entry)
		stored[i].Extensions = checksumOf(entry)
	}
	l.replacing.RLock()
	defer l.replacing.RUnlock()
	if err := l.bolt.StoreLogs(stored); err != nil {
		return err
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entry := range entries {
		l.noteSize(entry)
	}
	return nil
}

// noteSize accounts for an entry that follows all others. The caller holds mu, unless the log is being opened.
func (l *logStore) noteSize(entry *raft.Log) {
	size := sizeOfEntry(entry)
	l.sizes = append(l.sizes, size)
	l.bytes += size.bytes
}

func (l *logStore) DeleteRange(first, last uint64) error {
	l.replacing.Lock()
	defer l.replacing.Unlock()
	if err := l.bolt.DeleteRange(first, last); err != nil {
		return err
	}
	l.mu.Lock()
	l.sizes = slices.DeleteFunc(l.sizes, func(e entrySize) bool { return first <= e.index && e.index <= last })
	l.bytes = 0
	for _, entry := range l.sizes {
		l.bytes += entry.bytes
	}
	l.mu.Unlock()
	return l.shrink()
}

func (l *logStore) Set(key, value []byte) error {
	l.replacing.RLock()
	defer l.replacing.RUnlock()
	return l.bolt.Set(key, appendChecksum(slices.Clone(value), key, value))
}

func (l *logStore) Get(key []byte) ([]byte, error) {
	l.replacing.RLock()
	defer l.replacing.RUnlock()
	stored, err := l.bolt.Get(key)
	if err != nil {
		return nil, err
	}
	value, intact := splitChecksum(key, stored)
	if !intact {
		return nil, damagedLog("the value %q does not match its checksum", key)
	}
	return value, nil
}

// SetUint64 forgets the last vote's candidate before it stores the next vote's term. Raft stores the new
// candidate only after that, so a crash in between would leave a vote that this node never gave.
func (l *logStore) SetUint64(key []byte, value uint64) error {
	if string(key) == voteTermKey {
		if err := l.Set([]byte(candidateKey), nil); err != nil {
			return err
		}
	}
	return l.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

func (l *logStore) GetUint64(key []byte) (uint64, error) {
	value, err := l.Get(key)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}

// leadsTo reports whether the log has an entry of an index and a term, with no gap between its first entry and that.
func (l *logStore) leadsTo(index, term uint64) (bool, error) {
	var entry raft.Log
	err := l.GetLog(index, &entry)
	if errors.Is(err, raft.ErrLogNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	at := slices.IndexFunc(l.sizes, func(e entrySize) bool { return e.index == index })
	hasNoGap := at >= 0 && l.sizes[0].index+uint64(at) == index
	return entry.Term == term && hasNoGap, nil
}

// size returns about how many bytes all entries take.
func (l *logStore) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.bytes
}

// latestWithin returns how many of the latest entries fit into some bytes.
func (l *logStore) latestWithin(bytes int) (entries uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entry := range slices.Backward(l.sizes) {
		bytes -= entry.bytes
		if bytes < 0 {
			break
		}
		entries++
	}
	return entries
}

// shrink replaces the file by a compact copy if it is mostly free, since bbolt never gives
// pages back. The caller holds replacing for writing.
func (l *logStore) shrink() error {
	const slack = 16 << 20 // bbolt grows a file by this much at a time.
	info, err := os.Stat(l.path)
	if err != nil || info.Size() <= 3*int64(l.size())+slack {
		return err
	}
	if err := l.bolt.Close(); err != nil {
		return err
	}

	compact := l.path + ".new"
	if copyCompactly(l.path, compact) != nil || os.Rename(compact, l.path) != nil {
		_ = os.Remove(compact) // The disk may be full. The old file will do.
	}
	if dir, err := os.Open(filepath.Dir(l.path)); err == nil {
		_ = errors.Join(dir.Sync(), dir.Close()) // Not every system can sync a directory.
	}
	return l.open()
}

func copyCompactly(from, to string) error {
	const transactionBytes = 8 << 20
	_ = os.Remove(to) // An interrupted copy may have left it.
	source, err := bbolt.Open(from, 0o600, &bbolt.Options{ReadOnly: true, Timeout: boltOptions.Timeout})
	if err != nil {
		return err
	}
	target, err := bbolt.Open(to, 0o600, boltOptions)
	if err != nil {
		return errors.Join(err, source.Close())
	}
	return errors.Join(bbolt.Compact(target, source, transactionBytes), target.Close(), source.Close())
}
