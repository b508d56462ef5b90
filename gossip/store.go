package gossip

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Key names one fingerprint: a set's id (8 bytes), its segment (4) and a seed's id (8).
type Key [20]byte

// MakeKey returns the key of a fingerprint.
func MakeKey(set uint64, segment uint32, seed seeds.ID) (k Key) {
	binary.BigEndian.PutUint64(k[:], set)
	binary.BigEndian.PutUint32(k[8:], segment)
	binary.BigEndian.PutUint64(k[12:], uint64(seed))
	return k
}

// Set returns the id of the key's set.
func (k Key) Set() uint64 { return binary.BigEndian.Uint64(k[:]) }

// Seed returns the id of the key's seed.
func (k Key) Seed() seeds.ID { return seeds.ID(binary.BigEndian.Uint64(k[12:])) }

// A Digest is the first half of a fingerprint's SHA-256, or a sum of many. That
// of a fingerprint with no bits is zero.
type Digest [16]byte

// An Entry is some bits of the fingerprint that a key names.
type Entry struct {
	Key         Key
	Fingerprint *hllset.Fingerprint
}

// A Record is an encoded entry. On disk, nil Data removes it.
type Record struct {
	Key  Key    `msgpack:"key"`
	Data []byte `msgpack:"data"`
}

// Disk keeps this node's fingerprints.
type Disk interface {
	// LoadFingerprints visits every record. Its Data lasts only for the visit.
	LoadFingerprints(visit func(Record) error) error
	// SaveFingerprints applies the records atomically and durably.
	SaveFingerprints([]Record) error
}

// buckets is the number of parts that two nodes compare their stores in.
const buckets = 1024

func bucketOf(k Key) int { return int(xxh3.Hash(k[:]) % buckets) }

type held struct {
	fingerprint *hllset.Fingerprint
	digest      Digest
}

// A store holds in memory exactly what is on disk. A write whose bits it already
// holds is therefore durable, and needs no disk.
type store struct {
	disk    Disk
	catalog Catalog

	mu      sync.RWMutex
	entries [buckets]map[Key]held
	sums    [buckets]Digest // the XOR of a hash of each entry
	root    Digest          // the XOR of the sums
	memory  int64           // the bytes that the fingerprints take

	// Writes queue up while one commit is under way, and share the next.
	queueMu    sync.Mutex
	queued     *batch
	committing sync.Mutex
}

type batch struct {
	entries []Entry // one without a fingerprint has its key reviewed
	once    sync.Once
	err     error
}

func openStore(disk Disk, catalog Catalog) (*store, error) {
	s := &store{disk: disk, catalog: catalog}
	var outdated []Key
	err := disk.LoadFingerprints(func(r Record) error {
		f, err := hllset.Decode(r.Data)
		if err != nil {
			return fmt.Errorf("set %d under seed %s: %w", r.Key.Set(), r.Key.Seed(), err)
		}
		s.put(r.Key, held{f, digestOf(r.Data)})
		if params, live := catalog.Params(r.Key); !live || params != f.Params() {
			outdated = append(outdated, r.Key)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s, s.review(outdated)
}

func digestOf(encoded []byte) Digest {
	sum := sha256.Sum256(encoded)
	return Digest(sum[:len(Digest{})])
}

func (s *store) get(k Key) held {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.entries[bucketOf(k)][k]
}

// put replaces an entry, or removes it. The caller holds mu.
func (s *store) put(k Key, now held) {
	b := bucketOf(k)
	for sign, h := range []held{s.entries[b][k], now} {
		if h.fingerprint != nil {
			s.memory += int64((2*sign - 1) * h.fingerprint.MemorySize())
			for i, x := range xxh3.Hash128(append(k[:], h.digest[:]...)).Bytes() {
				s.sums[b][i] ^= x
				s.root[i] ^= x
			}
		}
	}
	if now.fingerprint == nil {
		delete(s.entries[b], k)
		return
	}
	if s.entries[b] == nil {
		s.entries[b] = make(map[Key]held)
	}
	s.entries[b][k] = now
}

// merge ORs entries into the store, and returns once they are on disk. It passes
// over those whose keys the catalog no longer has.
func (s *store) merge(entries []Entry) (grew bool, err error) {
	var news []Entry
	for _, e := range entries {
		if e.Fingerprint.Seed() != e.Key.Seed() {
			return false, &hllset.SeedError{A: e.Key.Seed(), B: e.Fingerprint.Seed()}
		}
		known := e.Fingerprint.IsEmpty()
		if have := s.get(e.Key).fingerprint; !known && have != nil && have.Params() == e.Fingerprint.Params() {
			if known, err = e.Fingerprint.SubsetOf(have); err != nil {
				return false, err
			}
		}
		if !known {
			news = append(news, e)
		}
	}
	return len(news) > 0, s.submit(news)
}

// review brings keys in line with the catalog: it removes those that are gone,
// and folds those whose p was lowered.
func (s *store) review(keys []Key) error {
	entries := make([]Entry, len(keys))
	for i, k := range keys {
		entries[i].Key = k
	}
	return s.submit(entries)
}

func (s *store) submit(entries []Entry) error {
	if len(entries) == 0 {
		return nil
	}
	s.queueMu.Lock()
	if s.queued == nil {
		s.queued = new(batch)
	}
	b := s.queued
	b.entries = append(b.entries, entries...)
	s.queueMu.Unlock()

	b.once.Do(func() {
		s.committing.Lock()
		defer s.committing.Unlock()
		s.queueMu.Lock()
		s.queued = nil
		s.queueMu.Unlock()
		b.err = s.commit(b.entries)
	})
	return b.err
}

func (s *store) commit(entries []Entry) error {
	byKey := make(map[Key][]*hllset.Fingerprint)
	for _, e := range entries {
		added := byKey[e.Key]
		if e.Fingerprint != nil {
			added = append(added, e.Fingerprint)
		}
		byKey[e.Key] = added
	}
	var records []Record
	var results []held
	for k, added := range byKey {
		before := s.get(k).fingerprint
		after, err := s.combine(k, before, added)
		switch {
		case err != nil:
			return err
		case after == nil && before != nil:
			records, results = append(records, Record{Key: k}), append(results, held{})
		case after != nil && (before == nil || !after.Equal(before)):
			data := after.Encode()
			records, results = append(records, Record{k, data}), append(results, held{after, digestOf(data)})
		}
	}
	if len(records) == 0 {
		return nil
	}
	if err := s.disk.SaveFingerprints(records); err != nil {
		return fmt.Errorf("store fingerprints: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, r := range records {
		s.put(r.Key, results[i])
	}
	return nil
}

// combine returns what a key should hold, which is nil if the catalog lacks it.
func (s *store) combine(k Key, before *hllset.Fingerprint, added []*hllset.Fingerprint) (*hllset.Fingerprint, error) {
	if before != nil {
		added = append(added, before)
	}
	params, live := s.catalog.Params(k)
	if !live || len(added) == 0 {
		return nil, nil
	}
	union, err := hllset.Union(added...)
	if err != nil {
		return nil, err
	}
	return union.Fold(params)
}
