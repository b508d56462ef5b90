package triangulate

import (
	"math"

	"github.com/hllmesh/hllmesh/hllset"
)

// missing estimates the tokens that are in the set and not among the survivors.
//
// Take the cells that no survivor falls in. With x such tokens, the odds of one
// being lit are e^(x·q)−1, less those that a false survivor has come to cover.
func (s *Sieve) missing(unexplained [][]int, expectedFalse float64) hllset.Estimate {
	type level struct{ chance, uncovered, lit, dark float64 }
	var levels []level
	least := 0.0 // each unexplained cell of one context takes a token of its own
	for i, c := range s.contexts {
		least = max(least, float64(sum(unexplained[i])))
		slip := max(c.slip(), math.SmallestNonzeroFloat64)
		for z, lit := range c.lit {
			q := c.params.Chance(z)
			levels = append(levels, level{q, -min(expectedFalse*q/slip, 600), float64(unexplained[i][z]), float64(int(1)<<c.params.P - lit)})
		}
	}
	likelihood := func(x float64) (total float64) {
		for _, l := range levels {
			logOdds := x*l.chance + math.Log(-math.Expm1(-x*l.chance)) + l.uncovered
			logEither := max(logOdds, 0) + math.Log1p(math.Exp(-math.Abs(logOdds)))
			total += l.lit*logOdds - (l.lit+l.dark)*logEither
		}
		return total
	}
	const fewest, most = 1e-6, 1 << 60
	best := bisect(fewest, most, func(x float64) bool { return likelihood(x*1.0001) > likelihood(x) })
	drop := 1.92 // half of χ² at 95%
	if least == 0 {
		best, drop = fewest, 3 // nothing is seen one time in twenty
	}
	floor := likelihood(best) - drop
	e := hllset.Estimate{
		Low:  max(bisect(fewest, best, func(x float64) bool { return likelihood(x) < floor }), least),
		High: bisect(best, most, func(x float64) bool { return likelihood(x) > floor }),
	}
	if least == 0 {
		return hllset.Estimate{High: e.High}
	}
	e.Value = max(best, least)
	e.High = max(e.High, e.Value)
	return e
}

// bisect returns where a condition that holds for low values stops holding.
func bisect(low, high float64, below func(float64) bool) float64 {
	for high > low*(1+1e-6) {
		if middle := math.Sqrt(low * high); below(middle) {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}
