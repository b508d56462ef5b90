package gossip

import (
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Sketch is what a key holds: a value of the type that its [Kind] names. It is
// immutable, so a merge makes a new one, and readers need no lock.
type Sketch interface {
	Encode() []byte
	MemorySize() int
}

// A Digest is the checksum of a sketch, or a sum of many. Where there is no sketch, it is zero.
type Digest [16]byte

func digestOf(s Sketch) Digest {
	if s == nil {
		return Digest{}
	}
	if f, isFingerprint := s.(*hllset.Fingerprint); isFingerprint {
		return f.Checksum()
	}
	if ledger, isLedger := s.(*countmin.Ledger); isLedger {
		if summary := ledger.Summary(); summary != nil {
			return xxh3.Hash128(summary).Bytes()
		}
	}
	return xxh3.Hash128(s.Encode()).Bytes()
}

// isSame reports whether two sketches of one kind are equal. The first may be nil.
func isSame(a, b Sketch) bool {
	f, isFingerprint := a.(*hllset.Fingerprint)
	if g, bothAre := b.(*hllset.Fingerprint); isFingerprint && bothAre {
		return f.Equal(g)
	}
	return a != nil && digestOf(a) == digestOf(b)
}

// An Entry is a sketch under a key. In a write it has only what is to be added.
type Entry struct {
	Key    Key
	Sketch Sketch
}

// A Record is an encoded entry. On disk, nil Data removes it.
type Record struct {
	Key  Key    `msgpack:"key"`
	Data []byte `msgpack:"data"`
}

// Decode returns the record as an entry, which shares no memory with it.
// It fails if the data is damaged, or does not fit the kind or the seed of the key.
func (r Record) Decode() (e Entry, err error) {
	sketch, err := r.decodeSketch()
	if err != nil {
		return Entry{}, fmt.Errorf("a sketch of set %d: %w", r.Key.Set(), err)
	}
	seeded, hasSeed := sketch.(interface{ Seed() seeds.ID })
	if hasSeed && seeded.Seed() != r.Key.Seed() {
		return Entry{}, &hllset.SeedError{A: r.Key.Seed(), B: seeded.Seed()}
	}
	return Entry{r.Key, sketch}, nil
}

func (r Record) decodeSketch() (Sketch, error) {
	switch r.Key.Kind() {
	case Fingerprint:
		return decodeFingerprint(r)
	case MinHash:
		return minhash.Decode(r.Data)
	case BloomPage:
		return bloom.Decode(r.Data, 1)
	case Ledger:
		return countmin.DecodeLedger(r.Data)
	case Blob:
		return decodeBlob(r)
	}
	return nil, errors.New("its kind needs a newer hllmesh")
}

func encode(entries []Entry) []Record {
	records := make([]Record, len(entries))
	for i, e := range entries {
		records[i] = Record{e.Key, e.Sketch.Encode()}
	}
	return records
}

// join merges sketches of one kind. A fingerprint is then folded to the given size.
func join(kind Kind, sketches []Sketch, params hllset.Params) (Sketch, error) {
	switch kind {
	case MinHash:
		return joinAs(sketches, minhash.Union)
	case BloomPage:
		return joinAs(sketches, bloom.Union)
	case Ledger:
		return joinAs(sketches, func(ledgers ...*countmin.Ledger) (*countmin.Ledger, error) {
			return countmin.Merge(ledgers...), nil
		})
	case Blob:
		return joinAs(sketches, func(copies ...Bytes) (Bytes, error) { return copies[0], nil })
	default:
		union, err := joinAs(sketches, hllset.Union)
		if err != nil {
			return nil, err
		}
		return union.Fold(params)
	}
}

// joinAs checks that the sketches are all of the type S, and merges them with union.
func joinAs[S Sketch](sketches []Sketch, union func(...S) (S, error)) (S, error) {
	typed := make([]S, len(sketches))
	for i, sketch := range sketches {
		s, fits := sketch.(S)
		if !fits {
			return s, errors.New("a sketch is not of the kind that its key says")
		}
		typed[i] = s
	}
	return union(typed...)
}

// covers reports whether merging added into have, which may be nil, would change nothing.
// It is a shortcut for blobs, ledgers and fingerprints, and says false where only a merge can tell.
func covers(have, added Sketch) bool {
	if _, isBlob := have.(Bytes); isBlob {
		return true
	}
	if ledger, isLedger := have.(*countmin.Ledger); isLedger {
		addedCounts, fits := added.(*countmin.Ledger)
		return fits && ledger.Covers(addedCounts)
	}
	addedBits, isFingerprint := added.(*hllset.Fingerprint)
	if !isFingerprint {
		return false
	}
	if addedBits.IsEmpty() {
		return true
	}

	haveBits, exists := have.(*hllset.Fingerprint)
	if !exists || haveBits.Params() != addedBits.Params() {
		return false
	}
	isSubset, _ := addedBits.SubsetOf(haveBits) // After an error this is false, and the merge reports it.
	return isSubset
}
