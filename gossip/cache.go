package gossip

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/hllmesh/hllmesh/hllset"
)

// A cache holds some of a storage's sketches in memory, within a limit in bytes, and the sums over all of them.
//
// An entry that has changed stays until it is saved. The others take the room that is left, and are
// evicted by W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission
// Policy", 2017). That admits an entry only in place of one used less often, so a scan leaves busy sets in.
type cache struct {
	storage Storage
	limit   int64

	// mu guards the entries and the fields down to versions. It is never held during I/O.
	mu sync.RWMutex
	// unsaved has the entries that have changed since they were saved, by bucket. Saved has others.
	unsaved [buckets]map[Key]*entry
	saved   evictingMap
	// unsavedBytes may be read without mu. Reserved is the part of the limit that is kept for them.
	unsavedBytes atomic.Int64
	reserved     int64
	// removalBytes is the part of unsavedBytes that is for entries without a sketch.
	removalBytes int64
	// sums cover every key, in memory or not. Outdated has the entries whose changes they may lack.
	sums     sumTree
	outdated map[*entry]struct{}

	// versions has counters that rise when a set's sketches change. Several sets share each.
	versions [4096]atomic.Uint64
}

// An evictingMap is an otter.Cache. If a field had that type, Go would compile otter in every package that imports this one.
type evictingMap interface {
	GetIfPresent(Key) (*entry, bool)
	GetEntryQuietly(Key) (otter.Entry[Key, *entry], bool)
	Set(Key, *entry) (*entry, bool)
	Invalidate(Key) (*entry, bool)
	SetMaximum(bytes uint64)
	WeightedSize() uint64
}

func newCache(storage Storage, limit int64) *cache {
	saved := otter.Must(&otter.Options[Key, *entry]{
		MaximumWeight: uint64(limit),
		Weigher:       func(_ Key, e *entry) uint32 { return uint32(min(e.memorySize(), math.MaxUint32)) },
		Executor:      func(evict func()) { evict() }, // At once, so that the limit holds at all times.
	})
	return &cache{storage: storage, limit: limit, saved: saved, outdated: make(map[*entry]struct{})}
}

// version returns the counter that rises when one of a set's sketches changes.
func (c *cache) version(set uint64) *atomic.Uint64 { return &c.versions[set%uint64(len(c.versions))] }

// memory returns the bytes that the entries with sketches take.
func (c *cache) memory() int64 {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.unsavedBytes.Load() - c.removalBytes + int64(c.saved.WeightedSize())
}

// find returns a key's entry, or nil if that is not in memory. The caller holds mu.
func (c *cache) find(k Key) *entry {
	if e := c.unsaved[bucketOf(k)][k]; e != nil {
		return e
	}
	e, _ := c.saved.GetIfPresent(k)
	return e
}

// peek is find for a comparison between nodes, which does not count as a use. It takes mu itself.
func (c *cache) peek(k Key) *entry {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if e := c.unsaved[bucketOf(k)][k]; e != nil {
		return e
	}
	found, _ := c.saved.GetEntryQuietly(k)
	return found.Value
}

// readLocked returns a key's entry, which it reads from the storage if need be.
// The caller holds mu for reading, and that is released during the read.
func (c *cache) readLocked(k Key) (*entry, error) {
	if e := c.find(k); e != nil {
		return e, nil
	}

	version := c.version(k.Set()).Load()
	c.mu.RUnlock()
	e, err := c.load(k)
	c.mu.RLock()
	if err != nil {
		return nil, err
	}

	// If the key has changed meanwhile, the entry is right for this call, and for no later one.
	if e.sketch != nil && c.version(k.Set()).Load() == version {
		c.saved.Set(k, e)
	}
	return e, nil
}

func (c *cache) load(k Key) (*entry, error) {
	record, err := c.storage.Load(k)
	if err != nil {
		return nil, fmt.Errorf("read a sketch: %w", err)
	}
	e := &entry{key: k, position: k.Position()}
	if record.Data == nil {
		return e, nil
	}

	decoded, err := Record{k, record.Data}.Decode()
	if err != nil {
		return nil, err
	}
	e.setSketch(decoded.Sketch)
	e.digest = record.Digest
	return e, nil
}

// read returns a key's entry, which it reads from the storage if need be.
func (c *cache) read(k Key) (*entry, error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.readLocked(k)
}

// get returns what a key holds, or nil.
func (c *cache) get(k Key) (Sketch, error) {
	e, err := c.read(k)
	if err != nil {
		return nil, err
	}
	return c.sketchOf(e), nil
}

// sketchOf returns an entry's sketch, with its loose cells.
func (c *cache) sketchOf(e *entry) Sketch {
	c.mu.RLock()
	sketch := e.sketch
	isWhole := len(e.loose) == 0
	c.mu.RUnlock()
	if isWhole {
		return sketch
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	e.mergeLoose()
	c.charge(e)
	return e.sketch
}

// digestOf returns an entry's sketch with its digest.
func (c *cache) digestOf(e *entry) (Sketch, Digest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.updateDigest(e)
	return e.sketch, e.digest
}

// digest returns the digest of what a key holds. It brings no sketch into memory.
func (c *cache) digest(k Key) (Digest, error) {
	e := c.peek(k)
	if e == nil {
		return c.storage.LoadDigest(k)
	}
	_, digest := c.digestOf(e)
	return digest, nil
}

// encoded returns what a key holds as a record's data, or nil. It brings no sketch into memory.
func (c *cache) encoded(k Key) ([]byte, error) {
	e := c.peek(k)
	if e == nil {
		record, err := c.storage.Load(k)
		return record.Data, err
	}
	sketch := c.sketchOf(e)
	if sketch == nil {
		return nil, nil
	}
	return sketch.Encode(), nil
}

// updateDigest makes an entry's digest, and the sums, include all its changes. The caller holds mu.
func (c *cache) updateDigest(e *entry) {
	if !e.needsDigest {
		return
	}
	e.mergeLoose()
	c.charge(e)

	c.sums.toggle(Version{e.key, e.digest})
	e.digest = digestOf(e.sketch)
	c.sums.toggle(Version{e.key, e.digest})
	e.needsDigest = false
	delete(c.outdated, e)
}

// updateSums makes the sums include every change that was made before the call.
func (c *cache) updateSums() {
	c.mu.RLock()
	outdated := make([]*entry, 0, len(c.outdated))
	for e := range c.outdated {
		outdated = append(outdated, e)
	}
	c.mu.RUnlock()

	const entriesPerLock = 100 // Others get their turn in between.
	for entries := range slices.Chunk(outdated, entriesPerLock) {
		c.mu.Lock()
		for _, e := range entries {
			c.updateDigest(e)
		}
		c.mu.Unlock()
	}
}

// beginChange keeps an entry in memory until it is saved, and returns the one to change. That is another
// if the key was evicted and read again, and that copy has been changed. The caller holds mu.
func (c *cache) beginChange(e *entry) *entry {
	if !e.isUnsaved {
		e = c.keepUnsaved(e)
	}
	if !e.needsDigest {
		e.needsDigest = true
		c.outdated[e] = struct{}{}
	}
	e.changes++
	c.version(e.key.Set()).Add(1)
	return e
}

func (c *cache) keepUnsaved(e *entry) *entry {
	bucket := bucketOfRange(e.position)
	if kept := c.unsaved[bucket][e.key]; kept != nil {
		return kept
	}
	if c.unsaved[bucket] == nil {
		c.unsaved[bucket] = make(map[Key]*entry)
	}
	c.unsaved[bucket][e.key] = e
	c.saved.Invalidate(e.key)
	e.isUnsaved = true
	c.charge(e)
	return e
}

// replace gives an entry another sketch, or none. The caller holds mu.
func (c *cache) replace(e *entry, sketch Sketch) {
	e = c.beginChange(e)
	e.setSketch(sketch)
	if sketch == nil {
		e.acknowledged.Store(nil)
	}
	c.charge(e)
}

// addLoose adds a record's cells to an entry whose fingerprint has their parameters. The caller holds mu.
func (c *cache) addLoose(e *entry, record Record) {
	e = c.beginChange(e)
	if e.loose == nil {
		e.loose = make([]hllset.Cell, 0, maxLooseCells)
	}
	for cell := range record.cells() {
		e.loose = append(e.loose, cell)
		if len(e.loose) == maxLooseCells {
			e.mergeLoose()
			c.charge(e)
		}
	}
}

// setSaved lets an entry be evicted again, now that the storage has all its changes. The caller holds mu.
func (c *cache) setSaved(e *entry) {
	delete(c.unsaved[bucketOfRange(e.position)], e.key)
	e.isUnsaved = false
	e.loose = nil
	c.charge(e)
	if e.sketch != nil {
		c.saved.Set(e.key, e)
	}
}

// charge brings unsavedBytes up to date with an entry, and leaves the saved entries the rest of the limit. The caller holds mu.
func (c *cache) charge(e *entry) {
	var size int64
	if e.isUnsaved {
		size = e.memorySize()
	}
	total := c.unsavedBytes.Add(size - e.charged)
	e.charged = size

	var removalSize int64
	if e.sketch == nil {
		removalSize = size
	}
	c.removalBytes += removalSize - e.chargedAsRemoval
	e.chargedAsRemoval = removalSize

	// The reserve moves in steps, since each move has otter divide its room anew.
	step := c.limit/32 + 1
	if total > c.reserved || total < c.reserved-2*step {
		c.reserved = total + step
		c.saved.SetMaximum(uint64(max(c.limit-c.reserved, 1)))
	}
}

// unsavedEntries returns them in no order.
func (c *cache) unsavedEntries() (entries []*entry) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, bucket := range c.unsaved {
		for _, e := range bucket {
			entries = append(entries, e)
		}
	}
	return entries
}
