package store

import "hash/crc32"

// A tally sums up some records. Their own checksums cannot show that
// one is missing, or that an older one has taken its place.
type tally struct{ Records, Bytes, Checksums int64 }

// tallyOf returns the tally of one record. Its bytes include the checksum.
func tallyOf(key, value []byte) tally {
	return tally{Records: 1, Bytes: int64(len(key) + len(value) + crc32.Size), Checksums: int64(checksum(key, value))}
}

func (t *tally) add(other tally) {
	t.Records += other.Records
	t.Bytes += other.Bytes
	t.Checksums += other.Checksums
}

func (t *tally) subtract(other tally) {
	t.Records -= other.Records
	t.Bytes -= other.Bytes
	t.Checksums -= other.Checksums
}
