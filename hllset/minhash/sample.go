package minhash

import (
	"fmt"
	"math"

	"github.com/hllmesh/hllmesh/hllset"
)

const z95 = 1.959963984540054

// A Sample is the tokens that some sketches can all speak for, by the sets that
// hold them. It is safe for concurrent use.
type Sample struct {
	// rate is the chance that a token is in the sample.
	rate    float64
	regions map[uint64]int
}

// NewSample returns the sample of up to [hllset.MaxOperands] sketches.
func NewSample(sketches ...*Sketch) (*Sample, error) {
	if err := checkSeeds(sketches); err != nil {
		return nil, err
	} else if len(sketches) > hllset.MaxOperands {
		return nil, fmt.Errorf("%w: a sample tells at most %d sets apart", hllset.ErrTooCostly, hllset.MaxOperands)
	}
	bound, holders := uint64(math.MaxUint64), make(map[uint64]uint64)
	for _, s := range sketches {
		bound = min(bound, s.bound())
	}
	for i, s := range sketches {
		for _, hash := range s.hashes {
			if hash < bound {
				holders[hash] |= 1 << i
			}
		}
	}
	sample := &Sample{rate: math.Ldexp(float64(bound), -64), regions: make(map[uint64]int)}
	for _, members := range holders {
		sample.regions[members]++
	}
	return sample, nil
}

// Count estimates the number of tokens that the selector picks.
func (s *Sample) Count(selected hllset.Selector) hllset.Estimate {
	picked := 0.0
	for members, n := range s.regions {
		if selected(members) {
			picked += float64(n)
		}
	}
	return s.scale(picked)
}

// scale gives the interval of Wilson and Hilferty for a Poisson count, half way
// between those for one token fewer and one more. It applies to the unseen tokens only.
func (s *Sample) scale(picked float64) hllset.Estimate {
	end := func(z float64) float64 {
		n := picked + 0.5
		mean := n * math.Pow(max(1-1/(9*n)+z/(3*math.Sqrt(n)), 0), 3)
		return max((picked+(mean-picked)*math.Sqrt(1-s.rate))/s.rate, picked)
	}
	if picked == 0 {
		return hllset.Estimate{High: math.Log(0.05) / math.Log1p(-s.rate)}
	}
	return hllset.Estimate{Value: picked / s.rate, Low: end(-z95), High: end(z95)}
}

// Sharper returns the sample's estimate of a selection if that is narrower than
// another, which must come from a fingerprint.
func (s *Sample) Sharper(other hllset.Estimate, selected hllset.Selector) (e hllset.Estimate, fromSample bool) {
	// To go by the width that the sample happens to have would favour its low results.
	e, expected := s.Count(selected), s.scale((other.Value+s.Count(selected).Value)/2*s.rate)
	if expected.High-expected.Low < other.High-other.Low {
		return e, true
	}
	return other, false
}

// Sharper is [Sample.Sharper] for the size of one set.
func (s *Sketch) Sharper(other hllset.Estimate) hllset.Estimate {
	sample := Sample{rate: math.Ldexp(float64(s.bound()), -64), regions: map[uint64]int{1: min(len(s.hashes), s.k-1)}}
	e, _ := sample.Sharper(other, func(uint64) bool { return true })
	return e
}

// Sharpen improves a comparison of two selections wherever the sample knows better.
func (s *Sample) Sharpen(c hllset.Comparison, inA, inB hllset.Selector) hllset.Comparison {
	both, better := s.Sharper(c.Both, func(m uint64) bool { return inA(m) && inB(m) })
	if !better {
		return c
	}
	c.A, _ = s.Sharper(c.A, inA)
	c.B, _ = s.Sharper(c.B, inB)
	both.Value = min(both.Value, c.A.Value, c.B.Value)
	both.Low = min(both.Low, both.Value)
	c.Both, c.OnlyA, c.OnlyB = both, minus(c.A, both), minus(c.B, both)
	c.Union = minus(c.A, hllset.Estimate{Value: -c.OnlyB.Value, Low: -c.OnlyB.High, High: -c.OnlyB.Low})
	if s.rate == 1 {
		c.Growth = hllset.Estimate{Value: c.B.Value - c.A.Value, Low: c.B.Value - c.A.Value, High: c.B.Value - c.A.Value}
	}
	c.Jaccard = over(both, c.Union, 0, 1)
	c.AToB = hllset.BSS{Tau: over(both, c.B, 0, 1), Rho: over(c.OnlyA, c.B, 1, math.MaxFloat64)}
	c.BToA = hllset.BSS{Tau: over(both, c.A, 0, 1), Rho: over(c.OnlyB, c.A, 1, math.MaxFloat64)}
	return c
}

// minus and over take the errors of their operands to be independent.
func minus(a, b hllset.Estimate) hllset.Estimate {
	value := a.Value - b.Value
	return hllset.Estimate{Value: value, Low: max(value-math.Hypot(a.Value-a.Low, b.High-b.Value), 0), High: value + math.Hypot(a.High-a.Value, b.Value-b.Low)}
}

func over(a, b hllset.Estimate, ifEmpty, ceiling float64) hllset.Estimate {
	if b.Value == 0 {
		e := hllset.Estimate{Value: ifEmpty, Low: ifEmpty, High: ifEmpty}
		if b.High > 0 {
			e.Low, e.High = 0, min(max(a.High, 1), ceiling)
		}
		return e
	}
	value := min(a.Value/b.Value, ceiling)
	down, up := math.Hypot(a.Value-a.Low, value*(b.High-b.Value))/b.Value, math.Hypot(a.High-a.Value, value*(b.Value-b.Low))/b.Value
	return hllset.Estimate{Value: value, Low: max(value-down, 0), High: min(value+up, ceiling)}
}
