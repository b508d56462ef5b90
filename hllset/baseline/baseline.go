// Package baseline holds what the estimators of hllset are measured against: exact
// answers, the classic HyperLogLog estimate, and inclusion-exclusion.
package baseline

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/hllmesh/hllmesh/hllset"
)

// Classic returns the HyperLogLog estimate of Flajolet and others, which looks only
// at the highest lit level of each register, with linear counting for small sets.
func Classic(f *hllset.Fingerprint) float64 {
	ranks := make([]int, 1<<f.Params().P)
	for cell := range f.Cells().All() {
		ranks[cell.Register()] = cell.Level() + 1
	}
	m, sum, empty := float64(len(ranks)), 0.0, 0.0
	for _, rank := range ranks {
		sum += math.Ldexp(1, -rank)
		if rank == 0 {
			empty++
		}
	}
	estimate := 0.7213 / (1 + 1.079/m) * m * m / sum
	if estimate <= 2.5*m && empty > 0 {
		return m * math.Log(m/empty)
	}
	return estimate
}

// InclusionExclusion returns the size of the intersection of up to [hllset.MaxFit]
// sets, as the alternating sum of the counts of their unions. It can be negative.
func InclusionExclusion(count func(*hllset.Fingerprint) float64, sets ...*hllset.Fingerprint) (sum float64, err error) {
	if len(sets) > hllset.MaxFit {
		return 0, fmt.Errorf("inclusion-exclusion takes at most %d sets, not %d", hllset.MaxFit, len(sets))
	}
	unions := make([]*hllset.Fingerprint, 1<<len(sets))
	for members := uint(1); members < uint(len(unions)); members++ {
		unions[members] = sets[bits.TrailingZeros(members)]
		if others := unions[members&(members-1)]; others != nil {
			if unions[members], err = hllset.Union(unions[members], others); err != nil {
				return 0, err
			}
		}
		sum += float64(bits.OnesCount(members)%2*2-1) * count(unions[members])
	}
	return sum, nil
}
