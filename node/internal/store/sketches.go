package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hllmesh/hllmesh/gossip"
)

var _ gossip.Storage = (*Store)(nil)

// A sketch has two records in its database:
//
//	's', key              its digest, and its data
//	'd', position, key    its digest, and the bytes (8) and checksum (4) that the first record has in the tally
//
// So repair reads the digests of a range without a sketch, and a save never reads the sketch that it replaces.
const (
	keySize       = len(gossip.Key{})
	digestSize    = len(gossip.Digest{})
	digestKeySize = 1 + 4 + keySize
)

func sketchKey(buffer []byte, k gossip.Key) []byte {
	return append(append(buffer[:0], sketchPrefix), k[:]...)
}

func positionKey(buffer []byte, position uint32) []byte {
	return binary.BigEndian.AppendUint32(append(buffer[:0], digestPrefix), position)
}

func digestKey(buffer []byte, k gossip.Key) []byte {
	return append(positionKey(buffer, k.Position()), k[:]...)
}

func digestValue(buffer []byte, digest gossip.Digest, sketch tally) []byte {
	buffer = append(buffer[:0], digest[:]...)
	buffer = binary.BigEndian.AppendUint64(buffer, uint64(sketch.Bytes))
	return binary.BigEndian.AppendUint32(buffer, uint32(sketch.Checksums))
}

// tallyInDigest returns the tally of the sketch that a digest's record is for.
func tallyInDigest(value []byte) tally {
	return tally{
		Records:   1,
		Bytes:     int64(binary.BigEndian.Uint64(value[digestSize:])),
		Checksums: int64(binary.BigEndian.Uint32(value[digestSize+8:])),
	}
}

// Load implements [gossip.Storage].
func (s *Store) Load(k gossip.Key) (gossip.SavedRecord, error) {
	saved := gossip.SavedRecord{Record: gossip.Record{Key: k}}
	err := s.sketches.db.get(sketchKey(make([]byte, 1+keySize), k), func(value []byte) {
		saved.Digest = gossip.Digest(value)
		saved.Data = bytes.Clone(value[digestSize:])
	})
	if err != nil {
		return gossip.SavedRecord{}, wrapFailure(err)
	}
	return saved, nil
}

// LoadDigest implements [gossip.Storage].
func (s *Store) LoadDigest(k gossip.Key) (digest gossip.Digest, err error) {
	err = s.sketches.db.get(digestKey(make([]byte, digestKeySize), k), func(value []byte) { digest = gossip.Digest(value) })
	return digest, wrapFailure(err)
}

// Versions implements [gossip.Storage]. They come in the order of their positions.
func (s *Store) Versions(first, last uint32, visit func(gossip.Version) error) error {
	if first > last {
		return nil
	}
	end := append(positionKey(nil, last), bytes.Repeat([]byte{0xff}, keySize+1)...)
	db := s.sketches.db
	return db.scan(db.pebble, positionKey(nil, first), end, func(key, value []byte) error {
		return visit(gossip.Version{Key: gossip.Key(key[digestKeySize-keySize:]), Digest: gossip.Digest(value)})
	})
}

// Snapshot implements [gossip.Storage].
func (s *Store) Snapshot() (gossip.SavedRecords, error) {
	snapshot, err := s.sketches.db.snapshot()
	if err != nil {
		return nil, wrapFailure(err)
	}
	return savedRecords{s.sketches.db, snapshot}, nil
}

type savedRecords struct {
	db       *database
	snapshot *pebble.Snapshot
}

func (r savedRecords) Visit(visit func(gossip.Record) error) error {
	return r.db.scanPrefix(r.snapshot, sketchPrefix, func(key, value []byte) error {
		return visit(gossip.Record{Key: gossip.Key(key), Data: value[digestSize:]})
	})
}

func (r savedRecords) Close() error { return wrapFailure(r.db.release(r.snapshot)) }

// Save implements [gossip.Storage]. Of several records with one key, the last counts.
func (s *Store) Save(records []gossip.SavedRecord) error {
	if len(records) == 0 {
		return nil
	}
	ordered := byPosition(records)
	return s.recordOutcome(s.sketches.db.write(func(b *batch) error {
		b.totals.Sequence++
		saver := &sketchSaver{batch: b}
		for i, r := range ordered {
			if i+1 < len(ordered) && ordered[i+1].Key == r.Key {
				continue
			}
			if err := saver.save(r.SavedRecord); err != nil {
				return err
			}
		}
		return nil
	}))
}

type positioned struct {
	*gossip.SavedRecord
	position uint32
	// at is where the record was in its list.
	at int
}

// byPosition returns records in the order of their digests in the database, in which those are quickest to find.
func byPosition(records []gossip.SavedRecord) []positioned {
	ordered := make([]positioned, len(records))
	for i := range records {
		ordered[i] = positioned{&records[i], records[i].Key.Position(), i}
	}
	slices.SortFunc(ordered, func(a, b positioned) int {
		if a.position != b.position {
			return cmp.Compare(a.position, b.position)
		}
		return cmp.Or(bytes.Compare(a.Key[:], b.Key[:]), cmp.Compare(a.at, b.at))
	})
	return ordered
}

// A sketchSaver puts sketches into a batch, through buffers that it uses again.
type sketchSaver struct {
	batch                       *batch
	sketchKey, digestKey, value []byte
}

func (s *sketchSaver) save(r *gossip.SavedRecord) error {
	s.sketchKey = sketchKey(s.sketchKey, r.Key)
	s.digestKey = digestKey(s.digestKey, r.Key)
	old, wasSaved, err := s.batch.find(s.digestKey)
	if err != nil {
		return err
	}
	var oldDigest, oldSketch tally
	if wasSaved {
		oldDigest = tallyOf(s.digestKey, old)
		oldSketch = tallyInDigest(old)
	}

	if r.Data == nil {
		if wasSaved {
			s.batch.remove(s.sketchKey, oldSketch)
			s.batch.remove(s.digestKey, oldDigest)
		}
		return nil
	}
	s.value = append(append(s.value[:0], r.Digest[:]...), r.Data...)
	sketch := s.batch.put(s.sketchKey, s.value, oldSketch)
	s.value = digestValue(s.value, r.Digest, sketch)
	s.batch.put(s.digestKey, s.value, oldDigest)
	return nil
}

// Log implements [gossip.Storage]. The records take one frame, unless they are huge.
// After [ErrNearlyFull] none of them was written.
func (s *Store) Log(records []gossip.Record) error {
	if err := s.room.check(); err != nil {
		return err
	}
	const maxFrame = 1 << 30
	for len(records) > 0 {
		size, err := s.sketches.log.append(nextFrame, func(frame []byte) []byte {
			for len(records) > 0 && len(frame) < maxFrame {
				frame = appendSized(append(frame, records[0].Key[:]...), records[0].Data)
				records = records[1:]
			}
			return frame
		})
		if err := s.recordOutcome(err); err != nil {
			return err
		}
		s.room.take(size)
	}
	return nil
}

// visitLogged returns a visitor that decodes frames as [Store.Log] has written them.
func visitLogged(visit func(gossip.Record) error) frameVisitor {
	return func(_ uint64, records []byte) (err error) {
		for len(records) > 0 && err == nil {
			var r gossip.Record
			r.Data, records, err = cutSized(records[copy(r.Key[:], records):])
			if err == nil {
				err = visit(r)
			}
		}
		return err
	}
}

// Replay implements [gossip.Storage]. Before the log it visits what is left of a damaged database, or of an earlier version.
func (s *Store) Replay(visit func(gossip.Record) error) error {
	err := s.sketches.replay(visit)
	if _, isWrapped := errors.AsType[*Error](err); isWrapped {
		return err
	}
	return wrapFailure(err)
}

// Rotate implements [gossip.Storage].
func (s *Store) Rotate() (forget func() error) {
	saved, closeErr := s.sketches.log.rotate()
	return func() error { return s.recordOutcome(errors.Join(closeErr, s.sketches.checkpoint(saved))) }
}

// Damaged implements [gossip.Storage].
func (s *Store) Damaged() bool { return s.sketches.isDamaged.Load() }

// SetRepaired implements [gossip.Storage].
func (s *Store) SetRepaired() error {
	err := s.saveMeta(damagedKey, nil)
	s.sketches.isDamaged.Store(err != nil)
	if err != nil {
		return err
	}

	s.sketches.mu.Lock()
	defer s.sketches.mu.Unlock()
	return wrapFailure(s.sketches.removeLeftovers())
}

// Writer returns the name under which this node adds to Count-Min ledgers. It changes after
// each loss of sketches. The node may have lost versions of its own tables that other nodes
// still hold, and must not give those version numbers to different counts.
func (s *Store) Writer() string {
	losses := s.meta.get(lossesKey)
	if losses == nil {
		return s.NodeID()
	}
	return s.NodeID() + "." + string(losses)
}
