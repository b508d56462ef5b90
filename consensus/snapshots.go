package consensus

import (
	"slices"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
)

// A Snapshot is a state of a set that a user has kept under a tag. It has nothing to do with Raft's snapshots.
type Snapshot struct {
	Tag  string    `msgpack:"tag"`
	Time time.Time `msgpack:"time"`
	// Steps has the encoded fingerprints of each segment.
	Steps [][][]byte `msgpack:"steps"`
	// Blobs takes the place of Steps, in what the catalog returns, for a snapshot that was staged.
	Blobs [][]BlobID `msgpack:"-"`
}

// A snapshotList is the row that has the snapshots of one set, the oldest first.
type snapshotList struct {
	Snapshots []storedSnapshot `msgpack:"snapshots"`
}

// A storedSnapshot is a [Snapshot] whose Steps have the keys of blobs in place of fingerprints.
type storedSnapshot struct {
	Tag   string     `msgpack:"tag"`
	Time  time.Time  `msgpack:"time"`
	Steps [][]string `msgpack:"steps"`
}

// blobKeys returns a key for each reference to a blob.
func (l *snapshotList) blobKeys() []string {
	var keys []string
	for _, snapshot := range l.Snapshots {
		keys = append(keys, slices.Concat(snapshot.Steps...)...)
	}
	return keys
}

// indexSnapshots keeps the uses of blobs in step with a set's snapshots.
func (s *state) indexSnapshots(before, after *snapshotList) {
	if before != nil {
		s.countUses(before.blobKeys(), -1)
	}
	if after != nil {
		s.countUses(after.blobKeys(), 1)
	}
}

// snapshotsOf returns the snapshots of a set, the oldest first.
func (c *content) snapshotsOf(name string) []storedSnapshot { return c.snapshots.row(name).Snapshots }

// setSnapshots replaces the snapshots of a set, and removes the blobs that nothing uses any more.
func (s *state) setSnapshots(name string, snapshots []storedSnapshot) {
	before, existed := s.snapshots.get(name)
	switch {
	case len(snapshots) > 0:
		s.snapshots.put(name, snapshotList{snapshots})
	case existed:
		s.snapshots.remove(name)
	}
	s.removeUnused(before.blobKeys())
}

// TakeSnapshot stores a snapshot. Keep, if not 0, then drops all but so many of the latest.
type TakeSnapshot struct {
	Set      Ref      `msgpack:"set"`
	Snapshot Snapshot `msgpack:"snapshot"`
	Keep     int      `msgpack:"keep"`
	// Staged, if not empty, is the ID of the [Stage] that has the snapshot's steps.
	Staged string `msgpack:"staged,omitempty"`
}

func refuseSnapshots() *Refusal {
	return refuse(OverLimit,
		"a set has at most %d snapshots, and those of a site take at most %d MiB: drop some, or give --keep",
		bundle.MaxSnapshots, MaxStored>>20)
}

func (s *state) takeSnapshot(c *TakeSnapshot) *Refusal {
	if _, refusal := s.find(c.Set); refusal != nil {
		return refusal
	}
	if err := expr.CheckName(c.Snapshot.Tag); err != nil {
		return refuse(Invalid, "the tag: %v", err)
	}

	steps, newBlobs, newBytes := s.inlineBlobs(c.Snapshot.Steps)
	if c.Staged != "" {
		steps = s.stages.row(c.Staged).Steps
		if steps == nil {
			return refuseNotStaged()
		}
	}

	snapshots := s.snapshotsOf(c.Set.Name)
	at := slices.IndexFunc(snapshots, func(other storedSnapshot) bool { return other.Tag == c.Snapshot.Tag })
	if at >= 0 && sameBlobs(snapshots[at].Steps, steps) {
		s.removeStage(c.Staged) // The snapshot was taken before, and this is a repeat.
		return nil
	}
	if at >= 0 {
		return refuse(Exists, "set %q has another snapshot %q already: drop that one first", c.Set.Name, c.Snapshot.Tag)
	}
	keepMakesRoom := 0 < c.Keep && c.Keep <= bundle.MaxSnapshots
	tooMany := len(snapshots) >= bundle.MaxSnapshots && !keepMakesRoom
	if tooMany || s.blobBytes+newBytes > MaxStored {
		return refuseSnapshots()
	}

	for key, data := range newBlobs {
		s.blobs.put(key, data)
	}
	snapshots = append(slices.Clip(snapshots), storedSnapshot{Tag: c.Snapshot.Tag, Time: c.Snapshot.Time, Steps: steps})
	if c.Keep > 0 {
		snapshots = lastN(snapshots, c.Keep)
	}
	s.setSnapshots(c.Set.Name, snapshots)
	s.removeStage(c.Staged) // Only now, since the snapshot must have taken over its blobs.
	return nil
}

// inlineBlobs returns the keys of the fingerprints that a command carries, and those
// of the fingerprints that the catalog lacks, with their size. It changes nothing.
func (s *state) inlineBlobs(encoded [][][]byte) (steps [][]string, newBlobs map[string][]byte, newBytes int) {
	newBlobs = make(map[string][]byte)
	for _, step := range encoded {
		var keys []string
		for _, data := range step {
			key := inlineBlobKey(data)
			keys = append(keys, key)
			if s.blobs.row(key) == nil && newBlobs[key] == nil {
				newBlobs[key] = data
				newBytes += len(data)
			}
		}
		steps = append(steps, keys)
	}
	return steps, newBlobs, newBytes
}

// sameBlobs reports whether an offered snapshot has the content of a stored one. The stored one may be
// inline and the offered one external, in which case its keys are only the starts of the same digests.
func sameBlobs(stored, offered [][]string) bool {
	return slices.EqualFunc(stored, offered, func(storedKeys, offeredKeys []string) bool {
		return slices.EqualFunc(storedKeys, offeredKeys, strings.HasPrefix)
	})
}

// DropSnapshot removes the snapshot with a Tag from the set with a Name.
type DropSnapshot struct {
	Name string `msgpack:"name"`
	Tag  string `msgpack:"tag"`
}

func (s *state) dropSnapshot(c *DropSnapshot) *Refusal {
	all := s.snapshotsOf(c.Name)
	left := slices.DeleteFunc(slices.Clone(all), func(snapshot storedSnapshot) bool { return snapshot.Tag == c.Tag })
	if len(left) == len(all) {
		return refuse(NotFound, "set %q has no snapshot %q", c.Name, c.Tag)
	}
	s.setSnapshots(c.Name, left)
	return nil
}
