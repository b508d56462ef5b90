package countmin

import (
	"errors"
	"math"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Count is never below the truth. The truth is below Low with a chance of at most e^−depth.
type Count struct {
	Value uint64 `json:"count"`
	Low   uint64 `json:"low"`
	// Saturated says that a counter has stopped, so that the truth may be higher after all.
	Saturated bool `json:"saturated,omitempty"`
}

// bounded gives a count its lower bound, value − e·others/Width, where others is the
// sum of all the counts that may have collided with it.
func (s *Sketch) bounded(value uint64, others float64) Count {
	c := Count{Value: value, Saturated: value == Saturated}
	if excess := math.E / float64(s.spec.Width) * others; excess < float64(value) {
		c.Low = value - uint64(excess)
	}
	return c
}

// least returns the least of a key's counters in one table.
func (s *Sketch) least(hash xxh3.Uint128, table int) uint64 {
	least := s.total
	for row := range s.spec.Depth {
		least = min(least, s.at(s.place(hash, table, row)))
	}
	return least
}

// Count returns how often a token was added, given the seed that s was made under.
func (s *Sketch) Count(seed seeds.Seed, token []byte) (Count, error) {
	if seed.ID() != s.seed {
		return Count{}, &hllset.SeedError{A: s.seed, B: seed.ID()}
	}
	return s.bounded(s.least(xxh3.Hash128Seed(token, seed.Value()), 0), float64(s.total)), nil
}

// Range returns how often the numbers from first to last, both included, were added.
// It cuts the range into aligned blocks of 16^d numbers, and adds up their counts. These
// are the paper's dyadic ranges, in base 16. Each block adds the error of one count.
func (s *Sketch) Range(seed seeds.Seed, first, last int64) (Count, error) {
	switch {
	case seed.ID() != s.seed:
		return Count{}, &hllset.SeedError{A: s.seed, B: seed.ID()}
	case !s.spec.Ranges:
		return Count{}, errors.New("this Count-Min sketch was made without ranges")
	case first > last:
		return Count{}, errors.New("the range ends before it starts")
	}

	var sum, blocks uint64
	at, end := shifted(first), shifted(last)
	for {
		dropped := largestBlock(at, end)
		hash := prefixHash(at>>(digitBits*dropped), dropped, seed.Value())
		sum = plus(sum, s.least(hash, 1+dropped))
		blocks++

		blockEnd := at + blockSize(dropped) - 1
		if blockEnd == end { // Tested before stepping on, which could overflow.
			return s.bounded(min(sum, s.total), float64(blocks)*float64(s.total)), nil
		}
		at = blockEnd + 1
	}
}

// blockSize returns how many numbers differ only in so many last digits.
func blockSize(dropped int) uint64 { return 1 << (digitBits * dropped) }

// largestBlock returns the digits dropped by the largest aligned block that starts at first and does not pass last.
func largestBlock(first, last uint64) int {
	dropped := digits - 1
	for first%blockSize(dropped) != 0 || last-first < blockSize(dropped)-1 {
		dropped--
	}
	return dropped
}

// InnerProduct returns the sum, over all tokens, of the one count times the other: the size of a join.
// The estimate is the least inner product of two matching rows. It is too high by more than
// e·N₁·N₂/Width, for the two totals, with a chance of at most e^−Depth.
func (s *Sketch) InnerProduct(o *Sketch) (Count, error) {
	if err := s.fits(o); err != nil {
		return Count{}, err
	}
	least := uint64(Saturated)
	for row := range s.spec.Depth {
		var sum uint64
		for i := row * s.spec.Width; i < (row+1)*s.spec.Width; i++ {
			sum = plus(sum, times(s.at(i), o.at(i)))
		}
		least = min(least, sum)
	}
	return s.bounded(least, float64(s.total)*float64(o.total)), nil
}
