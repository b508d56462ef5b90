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

// bounded returns a count in which others, of the given sum in all, may have collided.
func (s *Sketch) bounded(value uint64, others float64) Count {
	c := Count{Value: value, Saturated: value == Saturated}
	if excess := math.E / float64(s.spec.Width) * others; excess < float64(value) {
		c.Low = value - uint64(excess)
	}
	return c
}

func (s *Sketch) least(hash xxh3.Uint128, table int) uint64 {
	least := s.total
	for row := range s.spec.Depth {
		least = min(least, *s.counter(hash, table, row))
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
func (s *Sketch) Range(seed seeds.Seed, first, last int64) (Count, error) {
	switch {
	case seed.ID() != s.seed:
		return Count{}, &hllset.SeedError{A: s.seed, B: seed.ID()}
	case !s.spec.Ranges:
		return Count{}, errors.New("this Count-Min sketch was made without ranges")
	case first > last:
		return Count{}, errors.New("the range ends before it starts")
	}
	// The range is cut into aligned blocks, each as large as fits.
	var sum, blocks uint64
	for at, end := shifted(first), shifted(last); ; blocks++ {
		dropped := digits - 1
		for at%(1<<(digitBits*dropped)) != 0 || end-at < 1<<(digitBits*dropped)-1 {
			dropped--
		}
		sum = plus(sum, s.least(prefixHash(at>>(digitBits*dropped), dropped, seed.Value()), 1+dropped))
		if at += 1<<(digitBits*dropped) - 1; at == end {
			return s.bounded(min(sum, s.total), float64(blocks+1)*float64(s.total)), nil
		}
		at++
	}
}

// InnerProduct returns the sum, over all tokens, of the one count times the other: the size of a join.
func (s *Sketch) InnerProduct(o *Sketch) (Count, error) {
	if err := s.fits(o); err != nil {
		return Count{}, err
	}
	least := uint64(Saturated)
	for row := range s.spec.Depth {
		var sum uint64
		for i := row * s.spec.Width; i < (row+1)*s.spec.Width; i++ {
			sum = plus(sum, times(s.counters[i], o.counters[i]))
		}
		least = min(least, sum)
	}
	return s.bounded(least, float64(s.total)*float64(o.total)), nil
}
