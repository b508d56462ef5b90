package align

import (
	"cmp"
	"context"
	"math"
	"slices"
)

// A start is a guess from which a matching is grown.
type start struct {
	scale    float64
	matching matching
	// profiled lets sets be recognised by their largest overlaps, whichever sets
	// those are with. That misleads where many sets have no counterpart.
	profiled bool

	// Growing gives every row a column, of which the plausible ones explain more
	// than they cost, by the gain in all.
	grown, plausible matching
	gain             float64
}

// The search for starts tries each column as the counterpart of a few rows, and
// grows a small matching from each such guess.
const (
	guessedRows = 6
	coreRows    = 24
)

// starts returns the most promising guesses, and those that totals suggest.
func (p *problem) starts(ctx context.Context, keep int) []start {
	core := min(coreRows, p.rows.n)
	var guesses []start
	for i := range min(guessedRows, core) {
		i = i * min(2*guessedRows, core) / min(guessedRows, core) // not all of one family
		for k := range p.columns.n {
			if p.anchors[i] == k || p.anchors[i] == none && !slices.Contains(p.anchors, k) {
				guess := start{scale: p.columns.sizes[k].value / p.rows.sizes[i].value, matching: slices.Clone(p.anchors)}
				guess.matching[i] = k
				guesses = append(guesses, guess)
			}
		}
	}
	inParallel(len(guesses), func(at int) {
		if g := &guesses[at]; ctx.Err() == nil {
			p.grow(ctx, g, core)
		}
	})
	slices.SortStableFunc(guesses, func(a, b start) int { return cmp.Compare(b.gain, a.gain) })

	kept := []start{{scale: max(p.columns.Union, 1) / max(p.rows.Union, 1), matching: p.anchors, profiled: true}}
	for _, guess := range guesses {
		if len(kept) < keep && !slices.ContainsFunc(kept[1:], guess.resembles) {
			kept = append(kept, guess)
		}
	}
	return kept
}

// resembles reports whether two starts agree on most of the rows that both match.
func (s start) resembles(other start) bool {
	same, different := 0, 0
	for _, i := range s.plausible.pairs() {
		if other.plausible[i] == s.plausible[i] {
			same++
		} else {
			different++
		}
	}
	return same > 2*different
}

// grow extends a start to a matching of the first so many rows.
// Each step takes the row whose best column is clearest, and that pair's
// overlaps then help to tell the others apart.
func (p *problem) grow(ctx context.Context, from *start, rows int) {
	n, m, misfits := looseNoise(from.scale), slices.Clone(from.matching), make([][]float64, rows)
	var open []int
	for i := range rows {
		if m[i] == none {
			open = append(open, i)
			misfits[i] = n.sizeMisfits(p.rows.sizes[i], p.columns.sizes)
		}
	}
	if from.profiled {
		theirs, ours := p.columns.leadingShares(), p.rows.leadingShares()
		for _, i := range open {
			for k, misfit := range misfits[i] {
				misfits[i][k] = p.profileMisfit(n, i, k, ours[i], theirs[k], misfit, math.Inf(1))
			}
		}
	}
	take := func(k int) {
		for _, i := range open {
			misfits[i][k] = math.Inf(1)
		}
	}
	learn := func(j int) {
		for _, i := range open {
			p.expect(n, j, i).addMisfits(misfits[i], p.columns.cover[m[j]])
		}
		take(m[j])
	}
	for _, j := range from.matching.pairs() {
		learn(j)
	}
	from.grown, from.plausible, from.gain = m, slices.Clone(m), 0
	earlier := m.pairs()
	for len(open) > 0 && ctx.Err() == nil {
		at, column, clearest := 0, none, -1.0
		for place, i := range open {
			k, best, second := leastTwo(misfits[i])
			if clarity := (second - best) / (best + 4); clarity > clearest {
				at, column, clearest = place, k, clarity
			}
		}
		j := open[at]
		m[j], open = column, slices.Delete(open, at, at+1)
		if gain := p.gain(n, m, j, earlier); gain > 0 {
			from.plausible[j], from.gain, earlier = column, from.gain+gain, append(earlier, j)
			learn(j)
		} else {
			take(column)
		}
	}
}

// leadingShares returns the head of each set's profile.
func (s *side) leadingShares() [][]share {
	const length = 16
	all, lists := make([]int, s.n), make([][]share, s.n)
	for i := range all {
		all[i] = i
	}
	for i := range lists {
		list := s.profile(i, all)
		lists[i] = slices.Clone(list[:min(len(list), length)])
	}
	return lists
}

func leastTwo(values []float64) (at int, least, second float64) {
	least, second = math.Inf(1), math.Inf(1)
	for k, v := range values {
		if v < second {
			if second = v; v < least {
				at, least, second = k, v, least
			}
		}
	}
	return at, least, second
}

// gain returns by how much less the size of row i, and its overlaps with the
// given rows, surprise under a matching than they would with nothing to go by
// but their order of magnitude.
func (p *problem) gain(n noise, m matching, i int, among []int) float64 {
	size := p.rows.sizes[i].value
	sum := gap{size, size * size}.surprise() - p.gap(n, m, i, i).surprise()
	for _, j := range among {
		small, large := max(i, j), min(i, j)
		e := p.expect(n, large, small)
		blind := gap{e.value, e.value*e.value + e.gap(e.share).variance}
		sum += blind.surprise() - p.gap(n, m, large, small).surprise()
	}
	return sum
}
