package sketches

import (
	"math"

	"github.com/maypok86/otter/v2"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/query"
)

// cachedOverhead is about the bytes that a cache takes for a result, beside the result's own.
const cachedOverhead = 400

// A cache keeps what was worked out from some parts of each of some sets, until the set changes.
// It is safe for concurrent use.
//
// It has a limit in bytes. Otter admits a result only in place of one that is used
// less often, so a scan leaves the busy sets in. A result past the limit is not kept.
type cache[Result any] struct {
	results evictingMap[*cached[Result]]
}

// An evictingMap is an otter.Cache. If a field had that type, Go would compile otter in every package that imports this one.
type evictingMap[Value any] interface {
	GetIfPresent(cacheKey) (Value, bool)
	Set(cacheKey, Value) (Value, bool)
	Invalidate(cacheKey) (Value, bool)
	WeightedSize() uint64
}

type cacheKey struct {
	set   uint64
	parts query.Parts
}

// cached is a result, with the state of the set that it was worked out from.
type cached[Result any] struct {
	entry   consensus.Set
	version uint64
	result  Result
}

// newCache returns a cache of at most so many bytes. SizeOf gives those of a result.
func newCache[Result any](limit int64, sizeOf func(Result) int) *cache[Result] {
	weigh := func(_ cacheKey, kept *cached[Result]) uint32 {
		return uint32(min(cachedOverhead+int64(sizeOf(kept.result)), math.MaxUint32))
	}
	return &cache[Result]{results: otter.Must(&otter.Options[cacheKey, *cached[Result]]{
		MaximumWeight: uint64(max(limit, 1)), // 0 would mean no limit.
		Weigher:       weigh,
		Executor:      func(evict func()) { evict() }, // The caller evicts, so that nothing piles up.
	})}
}

// get returns the result for a set whose sketches are at a version, and calls work only if none is kept.
// The version must be read before the call. Work may then see a later state, which only costs another call.
func (c *cache[Result]) get(entry consensus.Set, version uint64, parts query.Parts, work func() (Result, error)) (Result, error) {
	kept, found := c.last(entry.ID, parts)
	if found && kept.version == version && sameEntry(kept.entry, entry) {
		return kept.result, nil
	}
	result, err := work()
	if err != nil {
		return result, err
	}
	c.results.Set(cacheKey{set: entry.ID, parts: parts}, &cached[Result]{entry: entry, version: version, result: result})
	return result, nil
}

// sameEntry compares pointers. The catalog replaces whatever it changes, so equal pointers mean equal content.
func sameEntry(a, b consensus.Set) bool {
	return a.Name == b.Name &&
		a.Steps == b.Steps &&
		&a.Lanes[0] == &b.Lanes[0] &&
		a.Window == b.Window &&
		a.Companions == b.Companions
}

// last returns what was worked out last, although the set may have changed since.
func (c *cache[Result]) last(set uint64, parts query.Parts) (*cached[Result], bool) {
	return c.results.GetIfPresent(cacheKey{set: set, parts: parts})
}

// forget removes the results of a set, whatever their parts.
func (c *cache[Result]) forget(set uint64) {
	for _, seeds := range []query.Parts{Basic, query.AllSeeds, IncompleteSeeds} {
		c.results.Invalidate(cacheKey{set: set, parts: seeds})
		c.results.Invalidate(cacheKey{set: set, parts: seeds | query.Companions})
	}
}

// memory returns the bytes that the results take.
func (c *cache[Result]) memory() int64 { return int64(c.results.WeightedSize()) }
