package consensus

import (
	"cmp"
	"slices"

	"github.com/zeebo/xxh3"
)

// A Version is the catalog as of one index. Nodes at the same index have the same Digest,
// unless one of their catalogs has gone wrong.
type Version struct {
	Index  uint64 `msgpack:"index"`
	Digest uint64 `msgpack:"digest"`
}

// keptVersions is how many changes back a node can still compare its catalog with another's.
const keptVersions = 1024

// totals sum up all records of one state. Its tables keep them up to date.
type totals struct {
	// digest is the XOR of the hashes of all records.
	digest uint64
	// bytes is the length of their keys and values.
	bytes   int
	records int
}

// A recordSum is what one record adds to the totals.
type recordSum struct {
	hash  uint64
	bytes int
}

func sumOfRecord(key string, value []byte) recordSum {
	return recordSum{hash: xxh3.HashSeed(value, xxh3.HashString(key)), bytes: len(key) + len(value)}
}

func (t *totals) add(sum recordSum) {
	t.digest ^= sum.hash
	t.bytes += sum.bytes
	t.records++
}

func (t *totals) subtract(sum recordSum) {
	t.digest ^= sum.hash
	t.bytes -= sum.bytes
	t.records--
}

// advanceTo notes that the state is now that of an index.
func (s *state) advanceTo(index uint64) {
	if len(s.versions) == 2*keptVersions {
		s.versions = slices.Clone(s.versions[keptVersions:])
	}
	s.index = index
	s.versions = append(s.versions, Version{index, s.totals.digest})
}

// Version returns the catalog's present index and digest.
func (c *Catalog) Version() Version {
	now := c.current()
	return Version{now.index, now.totals.digest}
}

// Compare reports whether another node's version differs from this catalog as it was at that index.
// Known is false if this catalog has not come so far, or no longer remembers.
func (c *Catalog) Compare(theirs Version) (differs, known bool) {
	versions := c.current().versions
	byIndex := func(a, b Version) int { return cmp.Compare(a.Index, b.Index) }
	at, found := slices.BinarySearchFunc(versions, theirs, byIndex)
	if !found {
		return false, false
	}
	return versions[at] != theirs, true
}
