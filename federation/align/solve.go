package align

import (
	"context"
	"math"
	"slices"
)

// A solution is a matching with all that was measured on it.
type solution struct {
	// assigned gives every row a column. matching keeps those that correspond.
	assigned, matching matching
	noise              noise
	// misfits[i][k] is that of row i at column k, while the other matches stand.
	misfits [][]float64
	// genuine is, for each row, the chance that its column is no stranger.
	genuine []float64
	// evidence is the log likelihood ratio of counterparts to strangers, over all rows.
	evidence float64

	alike      bool
	confidence []float64
	rivals     []rivals
}

// refinements is the most rounds of reassigning every row.
const refinements = 6

func (p *problem) solve(ctx context.Context, opts Options) (*solution, error) {
	// Small problems can afford more starts, and need them more.
	tries := min(max(int(4e8/(float64(p.rows.n*p.rows.n)*float64(p.columns.n))), 3), 12)
	done, total := 0, tries+refinements+2
	step := func() {
		if done++; opts.Progress != nil {
			opts.Progress(done, total)
		}
	}
	var s *solution
	if opts.ByName {
		s = &solution{assigned: p.anchors, matching: p.anchors}
		p.review(ctx, s)
	} else {
		starts := p.starts(ctx, tries)
		step()
		s = p.bestGrown(ctx, starts, step)
		for round := 0; round < refinements && ctx.Err() == nil && p.refine(ctx, s); round++ {
			step()
		}
	}
	if ctx.Err() == nil {
		p.certify(ctx, s)
	}
	done = total - 1
	step()
	return s, ctx.Err()
}

// bestGrown grows each start to a full matching, and returns the likeliest.
func (p *problem) bestGrown(ctx context.Context, starts []start, step func()) *solution {
	finished := make(chan struct{}, len(starts))
	go inParallel(len(starts), func(at int) {
		p.grow(ctx, &starts[at], p.rows.n)
		finished <- struct{}{}
	})
	for range starts {
		<-finished
		step()
	}
	best := starts[0]
	for _, s := range starts {
		if s.gain > best.gain {
			best = s
		}
	}
	s := &solution{assigned: best.grown, matching: best.plausible}
	p.review(ctx, s)
	return s
}

// review measures the noise and the misfits on the matching, and decides anew
// which of the assigned pairs belong in it.
func (p *problem) review(ctx context.Context, s *solution) {
	s.noise = p.fitNoise(s.matching)
	s.misfits = p.misfits(ctx, s.noise, s.matching)
	p.judge(s)
}

// refine reassigns all rows at once, and reports whether anything changed.
func (p *problem) refine(ctx context.Context, s *solution) bool {
	const forbidden = 1e6
	cost, anchored := newGrid[float64](p.rows.n, p.columns.n), p.anchors.inverse(p.columns.n)
	inParallel(p.rows.n, func(i int) {
		for k, misfit := range s.misfits[i] {
			// The logarithm keeps a row that fits nowhere from displacing one that fits.
			if cost[i][k] = math.Log(misfit + slack); p.anchors[i] != k && (p.anchors[i] != none || anchored[k] != none) {
				cost[i][k] = forbidden
			}
		}
	})
	before := s.matching
	s.assigned = assign(cost, p.columns.n)
	p.judge(s)
	p.review(ctx, s)
	return !slices.Equal(before, s.matching)
}

// misfits returns how badly each row fits each column, in its size and in its
// overlaps with the matched rows.
func (p *problem) misfits(ctx context.Context, n noise, m matching) [][]float64 {
	grid, matched := make([][]float64, p.rows.n), m.pairs()
	inParallel(p.rows.n, func(i int) {
		sums := n.sizeMisfits(p.rows.sizes[i], p.columns.sizes)
		grid[i] = sums
		for _, j := range matched {
			if j == i || ctx.Err() != nil {
				continue
			}
			e, l := p.expect(n, j, i), m[j]
			// To take column l from row j is to hand row j this row's column.
			atOwn := sums[l]
			if e.addMisfits(sums, p.columns.cover[l]); m[i] != none {
				atOwn += e.gap(p.columns.cover[m[i]][l]).misfit()
			}
			sums[l] = atOwn
		}
	})
	return grid
}
