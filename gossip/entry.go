package gossip

import (
	"slices"
	"sync/atomic"

	"github.com/hllmesh/hllmesh/hllset"
)

const (
	// maxLooseCells is how many cells an entry keeps beside its fingerprint.
	maxLooseCells = 32
	// entryOverhead is about the bytes of an entry, of its loose cells, and of its place in the cache.
	entryOverhead = 400
)

// An entry is what one key holds, in memory. The cache's mu guards its fields, but for the first two and the atomic ones.
//
// Sketches are immutable, so each cell that is added would cost a new fingerprint and its digest.
// An entry puts both off: it keeps a few loose cells, and works out its digest when that is asked for.
type entry struct {
	key      Key
	position uint32

	// sketch is nil if the key holds nothing.
	sketch Sketch
	// params are those of the sketch if it is a fingerprint, and otherwise zero. A cell is thus added without a look at the sketch.
	params hllset.Params
	// loose has cells that are on disk, and that sketch may lack.
	loose []hllset.Cell
	// digest is the one that the tree of sums has for the key. If needsDigest, the entry has changed since.
	digest      Digest
	needsDigest bool

	// isUnsaved says that the storage's record is older than the entry. Changes counts how often it has changed.
	isUnsaved bool
	changes   uint64
	// charged is the bytes at which an unsaved entry counts in the cache, and chargedAsRemoval the same if it has no sketch.
	charged, chargedAsRemoval int64

	// acknowledged, if not nil, is an earlier state of the fingerprint that a majority has on disk.
	// Repeats counts the cells that were written since, which the entry had and that state lacks.
	acknowledged atomic.Pointer[hllset.Fingerprint]
	repeats      atomic.Int64
}

// setSketch replaces the sketch and the loose cells.
func (e *entry) setSketch(sketch Sketch) {
	e.sketch = sketch
	e.loose = e.loose[:0]
	e.params = hllset.Params{}
	if f, isFingerprint := sketch.(*hllset.Fingerprint); isFingerprint {
		e.params = f.Params()
	}
}

// has reports whether the entry has a fingerprint of those parameters, with a cell.
func (e *entry) has(params hllset.Params, c hllset.Cell) bool {
	f, isFingerprint := e.sketch.(*hllset.Fingerprint)
	return isFingerprint && e.params == params && (f.Has(c) || slices.Contains(e.loose, c))
}

// mergeLoose moves the loose cells into the fingerprint.
func (e *entry) mergeLoose() {
	f, isFingerprint := e.sketch.(*hllset.Fingerprint)
	if !isFingerprint || len(e.loose) == 0 {
		return
	}
	e.sketch, _ = f.With(e.loose...) // Cells are checked against their parameters before they are logged.
	e.loose = e.loose[:0]
}

// memorySize counts the acknowledged state in full, although it shares most of its memory with the sketch.
func (e *entry) memorySize() int64 {
	size := entryOverhead
	if e.sketch != nil {
		size += e.sketch.MemorySize()
	}
	if acknowledged := e.acknowledged.Load(); acknowledged != nil {
		size += acknowledged.MemorySize()
	}
	return int64(size)
}
