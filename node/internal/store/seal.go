package store

import (
	"encoding/binary"
	"hash/crc32"

	"go.etcd.io/bbolt"
)

// The buckets of node.db.
const (
	metaBucket    = "meta"
	catalogBucket = "catalog"
	sketchBucket  = "sketches"
)

var bucketNames = []string{metaBucket, catalogBucket, sketchBucket}

// The keys of the meta bucket.
const (
	versionKey     = "version"
	nodeKey        = "node"
	indexKey       = "index"
	addressesKey   = "addresses"
	secretCheckKey = "secret check"
	talliesKey     = "tallies"
	// logsKey holds a [logState].
	logsKey = "logs"
	// damagedKey is there from the loss of any sketch until its repair, and lossesKey counts such losses.
	damagedKey = "damaged"
	lossesKey  = "losses"
	// catalogDamagedKey is there from the loss of any record of the catalog until all are replaced.
	catalogDamagedKey = "catalog damaged"
	// divergedKey is there for good once the catalog has been found to differ from the other nodes'.
	divergedKey = "diverged"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers the key too, so that a record under the wrong key is damage.
func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// seal returns a value as it is stored: with the checksum at its end.
func seal(key, value []byte) []byte {
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return binary.BigEndian.AppendUint32(sealed, checksum(key, value))
}

// unseal returns the value of a stored record, if that is intact.
func unseal(key, sealed []byte) (value []byte, intact bool) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, false
	}
	return sealed[:end], true
}

// A tally sums up the records of a bucket. Their own checksums cannot show that
// one is missing, or that an older one has taken its place.
type tally struct{ Records, Bytes, Checksums int64 }

// add counts a stored record in, or with the sign -1 out.
func (t *tally) add(sign int64, key, sealed []byte) {
	if len(sealed) < crc32.Size {
		return
	}
	t.Records += sign
	t.Bytes += sign * int64(len(key)+len(sealed))
	t.Checksums += sign * int64(binary.BigEndian.Uint32(sealed[len(sealed)-crc32.Size:]))
}

// tallies has one for each bucket. That of the meta bucket leaves out the record that holds them.
type tallies struct{ Meta, Catalog, Sketches tally }

// of returns nil for an unknown bucket.
func (t *tallies) of(bucket string) *tally {
	switch bucket {
	case metaBucket:
		return &t.Meta
	case catalogBucket:
		return &t.Catalog
	case sketchBucket:
		return &t.Sketches
	}
	return nil
}

// size returns about how many bytes the records take in a compact file.
func (t *tallies) size() int64 {
	const perRecord = 16
	return t.Catalog.Bytes + t.Sketches.Bytes + perRecord*(t.Catalog.Records+t.Sketches.Records)
}

func encodeFixed[T tallies | logState](value T) []byte {
	data, _ := binary.Append(nil, binary.BigEndian, value) // which fails only for a type of no fixed size
	return data
}

// decodeFixed returns the zero value for a record that is missing.
func decodeFixed[T tallies | logState](data []byte) (value T) {
	_, _ = binary.Decode(data, binary.BigEndian, &value)
	return value
}

// A transaction changes node.db, and keeps its tallies in step.
type transaction struct {
	*bbolt.Tx
	tallies tallies
}

// transact makes a change whole or not at all, and returns the tallies after it.
func transact(db *bbolt.DB, before tallies, change func(*transaction) error) (tallies, error) {
	t := &transaction{tallies: before}
	err := db.Update(func(tx *bbolt.Tx) error {
		t.Tx = tx
		for _, name := range bucketNames {
			if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
				return err
			}
		}
		if err := change(t); err != nil {
			return err
		}
		return tx.Bucket([]byte(metaBucket)).Put([]byte(talliesKey), seal([]byte(talliesKey), encodeFixed(t.tallies)))
	})
	if err != nil {
		return before, err
	}
	return t.tallies, nil
}

// put stores a value. A nil value removes the record.
func (t *transaction) put(bucket string, key, value []byte) error {
	b := t.Bucket([]byte(bucket))
	t.tallies.of(bucket).add(-1, key, b.Get(key))
	if value == nil {
		return b.Delete(key)
	}
	sealed := seal(key, value)
	t.tallies.of(bucket).add(1, key, sealed)
	return b.Put(key, sealed)
}

func (t *transaction) putMeta(key string, value []byte) error {
	return t.put(metaBucket, []byte(key), value)
}

// clear removes all records of a bucket.
func (t *transaction) clear(bucket string) error {
	*t.tallies.of(bucket) = tally{}
	if err := t.DeleteBucket([]byte(bucket)); err != nil {
		return err
	}
	_, err := t.CreateBucket([]byte(bucket))
	return err
}
