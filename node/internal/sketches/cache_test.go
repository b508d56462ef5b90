package sketches

import (
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/query"
)

// A sizeCache caches results that are their own sizes, and counts how often one is worked out.
type sizeCache struct {
	*cache[int]
	lanes  []consensus.SetSeed
	worked int
}

func newSizeCache(limit int64) *sizeCache {
	return &sizeCache{cache: newCache(limit, func(size int) int { return size }), lanes: make([]consensus.SetSeed, 1)}
}

func (c *sizeCache) use(t *testing.T, set uint64, parts query.Parts, size int) {
	t.Helper()
	got, err := c.get(consensus.Set{ID: set, Lanes: c.lanes}, 1, parts, func() (int, error) {
		c.worked++
		return size, nil
	})
	if got != size || err != nil {
		t.Fatalf("got %d and %v, want %d", got, err, size)
	}
}

func TestAScanStaysWithinTheLimitAndLeavesTheBusySetsIn(t *testing.T) {
	const limit, size, busy = 1 << 20, 10_000, 20
	c := newSizeCache(limit)
	useBusy := func() {
		for set := range uint64(busy) {
			c.use(t, set, Basic, size)
		}
	}

	// Between two uses of a busy set come twice as many others as the cache holds.
	for round := range uint64(10) {
		for range 10 {
			useBusy()
		}
		for set := range uint64(200) {
			c.use(t, 1000*(round+1)+set, Basic, size)
			if c.memory() > limit {
				t.Fatalf("the cache takes %d bytes", c.memory())
			}
		}
	}
	c.worked = 0
	useBusy()
	if c.worked > 0 || c.memory() < limit/2 {
		t.Errorf("%d busy sets were pushed out, and the cache takes %d bytes", c.worked, c.memory())
	}
}

func TestAResultLargerThanTheCacheIsGivenAndNotKept(t *testing.T) {
	c := newSizeCache(1 << 20)
	c.use(t, 1, Basic, 100)
	c.use(t, 2, Basic, 1<<20)
	if want := int64(100 + cachedOverhead); c.memory() != want {
		t.Errorf("the cache takes %d bytes, want %d", c.memory(), want)
	}
}

func TestForgettingASetFreesAllItsResults(t *testing.T) {
	c := newSizeCache(1 << 20)
	for _, parts := range []query.Parts{Basic, query.Companions, query.AllSeeds, query.AllSeeds | query.Companions, IncompleteSeeds, everything} {
		c.use(t, 1, parts, 100)
	}
	c.forget(1)
	if c.memory() != 0 {
		t.Errorf("the cache takes %d bytes", c.memory())
	}
}
