package store

import (
	"encoding/binary"
	"hash/crc32"
)

// formatVersion is the version of the data directory that is written.
const formatVersion = "3"

// The catalog and the sketches each give their name to their files, and to their record in node.db.
const (
	catalogName  = "catalog"
	sketchesName = "sketches"
)

// The other keys of node.db.
const (
	versionKey     = "version"
	nodeKey        = "node"
	addressesKey   = "addresses"
	secretCheckKey = "secret check"
	talliesKey     = "tallies"
	// damagedKey is there from the loss of any sketch until its repair, and lossesKey counts such losses.
	damagedKey = "damaged"
	lossesKey  = "losses"
	// divergedKey is there for good once the catalog has been found to differ from the other nodes'.
	divergedKey = "diverged"
	// convertingKey is there until the sketches of an earlier version are all in the database.
	convertingKey = "converting"
)

// yes is the value of a record that matters only by being there.
var yes = []byte("yes")

// A checkpoint is what node.db says of a database and its logs.
type checkpoint struct {
	// Generation numbers the database's folder. It is 0 until there is one.
	Generation int64
	// Sequence is the least that the database must have reached. One that has not is an older copy, or has lost its end.
	Sequence uint64
	Logs     logState
}

// The first byte of a key in a database tells what it is.
const (
	totalsPrefix = '#'
	// digestPrefix is followed by a sketch's position and key.
	digestPrefix = 'd'
	// recordPrefix is followed by the key of a record of the catalog.
	recordPrefix = 'r'
	// sketchPrefix is followed by a sketch's key.
	sketchPrefix = 's'
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum is the CRC-32C of a record. It covers the key too, so that a record under the wrong key is damage.
func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// seal returns a value with the checksum at its end.
func seal(key, value []byte) []byte {
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return binary.BigEndian.AppendUint32(sealed, checksum(key, value))
}

// unseal returns the value of a sealed record, if that is intact.
func unseal(key, sealed []byte) (value []byte, intact bool) {
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, false
	}
	return sealed[:end], true
}

// fixed are the structs of integers that are stored.
type fixed interface {
	tally | totals | checkpoint | logState
}

func encodeFixed[T fixed](value T) []byte {
	data, _ := binary.Append(nil, binary.BigEndian, value) // It fails only for a type of no fixed size.
	return data
}

// decodeFixed is the inverse of encodeFixed. It returns the zero value for a record that is missing.
func decodeFixed[T fixed](data []byte) (value T) {
	_, _ = binary.Decode(data, binary.BigEndian, &value)
	return value
}
