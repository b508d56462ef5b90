package align

import (
	"cmp"
	"math"
	"slices"
)

// MaxDrift is the most entries in [Result.Drift].
const MaxDrift = 1000

// A Drift is a relationship that differs between the sites by more than noise.
// From and To are our names of the sets, and τ is the share of To that From covers.
type Drift struct {
	From      string  `json:"from"`
	To        string  `json:"to"`
	TauOurs   float64 `json:"tau_ours"`
	TauTheirs float64 `json:"tau_theirs"`
	// Excess is how far the difference goes beyond the noise.
	Excess float64 `json:"excess"`
}

// falseAlarms is the chance that any pair at all goes beyond its noise by luck.
const falseAlarms = 0.01

// measureDrift compares τ over all ordered pairs of matched sets.
func (r *Result) measureDrift(ours, theirs *side, m matching, sampling float64) {
	sets := slices.DeleteFunc(m.pairs(), func(i int) bool { return ours.Sets[i].Size == 0 || theirs.Sets[m[i]].Size == 0 })
	pairs := float64(len(sets) * (len(sets) - 1))
	if pairs == 0 {
		return
	}
	z := math.Sqrt2 * math.Erfcinv(falseAlarms/pairs)
	// The fitted sampling noise is itself uncertain, but cannot exceed 1.
	sampling = min(2*sampling, 1)
	drifts, sums, maxima := make([][]Drift, len(sets)), make([]float64, len(sets)), make([]float64, len(sets))
	inParallel(len(sets), func(at int) {
		j := sets[at]
		a, b := ours.Sets[j].Size, theirs.Sets[m[j]].Size
		for _, i := range sets {
			if i == j {
				continue
			}
			d := Drift{From: ours.Sets[i].Name, To: ours.Sets[j].Name, TauOurs: ours.Overlap(i, j) / a, TauTheirs: theirs.Overlap(m[i], m[j]) / b}
			gap := math.Abs(d.TauOurs - d.TauTheirs)
			sums[at], maxima[at] = sums[at]+gap, max(maxima[at], gap)
			pooled := (d.TauOurs*a + d.TauTheirs*b) / (a + b)
			variance := ours.cover[i][j].variance + theirs.cover[m[i]][m[j]].variance + sampling*pooled*(1-pooled)*(1/a+1/b)
			// Few tokens have longer tails than the normal distribution, by Bernstein's term.
			tail := z * z / 6 / min(a, b)
			if d.Excess = gap - z*math.Sqrt(variance) - tail; d.Excess > 0 {
				drifts[at] = append(drifts[at], d)
			}
		}
	})
	for at := range sets {
		r.RawMean, r.RawMax, r.Drift = r.RawMean+sums[at]/pairs, max(r.RawMax, maxima[at]), append(r.Drift, drifts[at]...)
	}
	slices.SortStableFunc(r.Drift, func(a, b Drift) int { return cmp.Compare(b.Excess, a.Excess) })
	if r.Drifting = len(r.Drift); r.Drifting > 0 {
		r.Epsilon, r.Drift = r.Drift[0].Excess, slices.Clone(r.Drift[:min(r.Drifting, MaxDrift)])
	}
}
