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

// totals are kept up to date by the tables of one state.
type totals struct {
	// digest is the XOR of the hashes of all records.
	digest uint64
	bytes  int
}

// add counts a record in, or with the sign -1 out.
func (t *totals) add(sign int, r Record) {
	t.digest ^= xxh3.HashSeed(r.Value, xxh3.HashString(r.Key))
	t.bytes += sign * (len(r.Key) + len(r.Value))
}

// advanceTo notes that the state is now that of an index.
func (s *state) advanceTo(index uint64) {
	if len(s.versions) == 2*keptVersions {
		s.versions = slices.Delete(s.versions, 0, keptVersions)
	}
	s.index = index
	s.versions = append(s.versions, Version{index, s.totals.digest})
}

// Version returns the present one.
func (c *Catalog) Version() Version {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return Version{c.s.index, c.s.totals.digest}
}

// Compare holds another node's version against this catalog as it was at that index.
// Known is false if this one has not come so far, or no longer remembers.
func (c *Catalog) Compare(theirs Version) (differs, known bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	at, known := slices.BinarySearchFunc(c.s.versions, theirs.Index, func(v Version, index uint64) int { return cmp.Compare(v.Index, index) })
	return known && c.s.versions[at] != theirs, known
}
