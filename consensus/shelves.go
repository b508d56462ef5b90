package consensus

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
)

// A Snapshot is a state of a set that a user has frozen. It is no snapshot of Raft's.
type Snapshot struct {
	Tag  string    `msgpack:"tag"`
	Time time.Time `msgpack:"time"`
	// Steps has the encoded fingerprints of each segment.
	Steps [][][]byte `msgpack:"steps"`
}

// A shelf holds the snapshots of one set, the oldest first. Their fingerprints are
// blobs, each stored once under its SHA-256.
type shelf struct {
	Snapshots []frozen `msgpack:"snapshots"`
}

type frozen struct {
	Tag   string     `msgpack:"tag"`
	Time  time.Time  `msgpack:"time"`
	Steps [][]string `msgpack:"steps"`
}

func (s *shelf) digests() (all []string) {
	for i := 0; s != nil && i < len(s.Snapshots); i++ {
		all = append(all, slices.Concat(s.Snapshots[i].Steps...)...)
	}
	return all
}

func (s *shelf) count(uses map[string]int, change int) {
	for _, digest := range s.digests() {
		if uses[digest] += change; uses[digest] == 0 {
			delete(uses, digest)
		}
	}
}

// shelve replaces the snapshots of a set, and removes the blobs that nothing uses any more.
func (s *state) shelve(name string, now shelf) {
	before, existed := s.shelves.get(name)
	if len(now.Snapshots) > 0 {
		s.shelves.put(name, now)
	} else if existed {
		s.shelves.remove(name)
	}
	for _, digest := range before.digests() {
		if s.blobUses[digest] == 0 {
			s.blobs.remove(digest)
		}
	}
}

// Freeze stores a snapshot. Keep, if not 0, then drops all but so many of the latest.
type Freeze struct {
	Set      Ref      `msgpack:"set"`
	Snapshot Snapshot `msgpack:"snapshot"`
	Keep     int      `msgpack:"keep"`
}

func (s *state) freeze(c *Freeze) *Refusal {
	if _, refusal := s.find(c.Set); refusal != nil {
		return refusal
	} else if err := expr.CheckName(c.Snapshot.Tag); err != nil {
		return refuse(Invalid, "the tag: %v", err)
	}
	f, fresh, size := frozen{Tag: c.Snapshot.Tag, Time: c.Snapshot.Time}, make(map[string][]byte), s.blobBytes
	for _, step := range c.Snapshot.Steps {
		var digests []string
		for _, data := range step {
			sum := sha256.Sum256(data)
			digest := hex.EncodeToString(sum[:])
			if digests = append(digests, digest); s.blobs.rows[digest] == nil && fresh[digest] == nil {
				fresh[digest], size = data, size+len(data)
			}
		}
		f.Steps = append(f.Steps, digests)
	}
	all := s.shelves.rows[c.Set.Name].Snapshots
	switch at := slices.IndexFunc(all, func(other frozen) bool { return other.Tag == f.Tag }); {
	case at >= 0 && slices.EqualFunc(all[at].Steps, f.Steps, slices.Equal[[]string]):
		return nil // a repeat
	case at >= 0:
		return refuse(Exists, "set %q has another snapshot %q already: drop that one first", c.Set.Name, f.Tag)
	case len(all) >= bundle.MaxSnapshots && (c.Keep <= 0 || c.Keep > bundle.MaxSnapshots) || size > MaxStored:
		return refuse(OverLimit, "a set has at most %d snapshots, and those of a site take at most %d MiB: drop some, or give --keep", bundle.MaxSnapshots, MaxStored>>20)
	}
	for digest, data := range fresh {
		s.blobs.put(digest, data)
	}
	all = append(slices.Clip(all), f)
	s.shelve(c.Set.Name, shelf{all[max(len(all)-cmp.Or(max(c.Keep, 0), len(all)), 0):]})
	return nil
}

// Thaw drops a snapshot.
type Thaw struct {
	Name string `msgpack:"name"`
	Tag  string `msgpack:"tag"`
}

func (s *state) thaw(c *Thaw) *Refusal {
	all := s.shelves.rows[c.Name].Snapshots
	left := slices.DeleteFunc(slices.Clone(all), func(f frozen) bool { return f.Tag == c.Tag })
	if len(left) == len(all) {
		return refuse(NotFound, "set %q has no snapshot %q", c.Name, c.Tag)
	}
	s.shelve(c.Name, shelf{left})
	return nil
}
