package consensus

import (
	"bytes"
	"slices"
	"time"
)

// Raft's log carries only small things. A change that brings many bytes takes three steps:
// [Stage] has the catalog name them, the sender stores them at a majority as it does any
// sketch, and [TakeSnapshot] or [Swap] then makes them show all at once.

// Stage makes room for a snapshot, or for a set's new content, under an ID of the sender's choice.
type Stage struct {
	ID string `msgpack:"id"`
	// Steps has the fingerprints of each segment of a snapshot.
	Steps [][]Blob `msgpack:"steps,omitempty"`
	// Replacing, if not nil, stages an empty copy of that set, under a new id. See [Catalog.Staged].
	Replacing *Ref `msgpack:"replacing,omitempty"`
}

// A stage is the row for what a [Stage] has made room for.
type stage struct {
	Time time.Time `msgpack:"time"`
	// Steps has the keys of a snapshot's blobs, by segment.
	Steps [][]string `msgpack:"steps"`
	// Set is the new set that is to take the place of the one with the id Replaces.
	Set      *Set   `msgpack:"set"`
	Replaces uint64 `msgpack:"replaces"`
}

func (s *state) stage(c *Stage, now time.Time) *Refusal {
	if s.stages.has(c.ID) {
		return refuse(Exists, "that is staged already")
	}
	steps, newSizes, newBytes := s.stagedBlobs(c.Steps)
	if len(newSizes) > 0 && s.blobBytes+newBytes > MaxStored {
		return refuseSnapshots()
	}

	staged := stage{Time: now, Steps: steps}
	if c.Replacing != nil {
		set, refusal := s.find(*c.Replacing)
		if refusal != nil {
			return refusal
		}
		staged.Replaces = set.ID
		set.ID = s.newSetID()
		staged.Set = &set
	}

	for key, size := range newSizes {
		s.blobSizes.put(key, size)
	}
	s.stages.put(c.ID, staged)
	return nil
}

// stagedBlobs returns the keys of the blobs that a [Stage] names, and the
// sizes of those that are not in use yet, with their sum. It changes nothing.
func (s *state) stagedBlobs(blobs [][]Blob) (steps [][]string, newSizes map[string]int, newBytes int) {
	newSizes = make(map[string]int)
	for _, step := range blobs {
		var keys []string
		for _, blob := range step {
			key := blob.ID.key()
			keys = append(keys, key)
			if s.blobUses[key] == 0 && newSizes[key] == 0 {
				newSizes[key] = blob.Size
				newBytes += blob.Size
			}
		}
		steps = append(steps, keys)
	}
	return steps, newSizes, newBytes
}

// newSetID uses up the next id for a set, and returns it.
func (s *state) newSetID() uint64 {
	site := s.site.single()
	site.LastSet++
	s.site.putSingle(site)
	return site.LastSet
}

// indexStage keeps the uses of blobs, and the sets that have ids, in step with what is staged.
func (s *state) indexStage(before, after *stage) {
	if before != nil {
		s.countUses(slices.Concat(before.Steps...), -1)
	}
	if before != nil && before.Set != nil {
		s.sets.removeStaged(before.Set.ID)
	}
	if after != nil {
		s.countUses(slices.Concat(after.Steps...), 1)
	}
	if after != nil && after.Set != nil {
		s.sets.addStaged(*after.Set)
	}
}

// Unstage gives up what a [Stage] has made room for. It passes over an ID that is not staged.
type Unstage struct {
	ID string `msgpack:"id"`
}

func (s *state) unstage(c *Unstage) *Refusal {
	s.removeStage(c.ID)
	return nil
}

// removeStage removes a stage, if it exists, with the blobs that nothing else uses.
func (s *state) removeStage(id string) {
	staged, exists := s.stages.get(id)
	if !exists {
		return
	}
	s.stages.remove(id)
	s.removeUnused(slices.Concat(staged.Steps...))
}

func refuseNotStaged() *Refusal { return refuse(Stale, "the change took too long, and was given up") }

// Swap gives a set the content that was staged for it. It keeps its name, its snapshots and its time to live.
type Swap struct {
	// Staged is the ID of the [Stage].
	Staged string `msgpack:"staged"`
}

func (s *state) swap(c *Swap) *Refusal {
	staged, _ := s.stages.get(c.Staged)
	if staged.Set == nil {
		return refuseNotStaged()
	}
	next := *staged.Set
	present, _ := s.sets.get(next.Name)
	if present.ID != staged.Replaces || !sameButForIDAndExpiry(present, next) {
		return refuse(Stale, "set %q was dropped or changed in the meantime", next.Name)
	}

	next.Expires = present.Expires
	s.stages.remove(c.Staged)
	s.sets.put(next)
	return nil
}

// sameButForIDAndExpiry compares two sets by their encodings, so that it covers every other field.
func sameButForIDAndExpiry(a, b Set) bool {
	b.ID = a.ID
	b.Expires = a.Expires
	return bytes.Equal(mustEncode(&a), mustEncode(&b))
}

// Staged returns the set that was staged under an ID. Sketches can be stored for it, but no name leads to it.
func (c *Catalog) Staged(id string) (Set, bool) {
	if set := c.current().stages.row(id).Set; set != nil {
		return *set, true
	}
	return Set{}, false
}

// StagedBefore returns the IDs of what was staged before a moment, and is still there.
// A stage whose sender has died stays until someone proposes [Unstage].
func (c *Catalog) StagedBefore(moment time.Time) (ids []string) {
	for id, staged := range c.current().stages.all() {
		if staged.Time.Before(moment) {
			ids = append(ids, id)
		}
	}
	return ids
}
