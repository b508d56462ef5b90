package align

import "math"

// A noise says how far a column's number may lie from its row's, when the two
// sets do correspond. The sketch's own error comes on top.
type noise struct {
	// scale is the columns' tokens for each token of the rows.
	scale float64
	// sampling is 1 if the sites' tokens were drawn independently, and 0 if they
	// are the same tokens.
	sampling float64
	// spread is the relative difference that remains: the populations differ.
	spread float64
}

const (
	// outlier is the most that one number adds to a misfit, so that a changed
	// relationship does not outweigh all the others.
	outlier = 64
	// leastVariance allows for counts being whole numbers.
	leastVariance = 0.05
)

// looseNoise is assumed until there is a matching to measure the noise on.
func looseNoise(scale float64) noise { return noise{scale: scale, sampling: 1, spread: 0.05} }

// A gap is how far a column's number lies from a row's.
type gap struct{ difference, variance float64 }

// misfit is the squared gap in standard deviations, levelling off at outlier.
func (g gap) misfit() float64 {
	square := g.difference * g.difference
	return square / (g.variance + square*(1.0/outlier))
}

// surprise is twice the negative log likelihood of the row's number. Unlike a
// misfit, it can be compared between different noises.
func (g gap) surprise() float64 {
	const freedom = 8 // of Student's t distribution
	return (freedom+1)*math.Log1p(g.difference*g.difference/g.variance/freedom) + math.Log(g.variance)
}

// sizeGap compares two sizes, in the rows' tokens.
func (n noise) sizeGap(row, column reading) gap {
	a, b := row.value, column.value/n.scale
	sketch := row.variance + leastVariance + (column.variance+leastVariance)/(n.scale*n.scale)
	return gap{b - a, sketch + n.sampling*(a/n.scale+b) + n.spread*n.spread*(a*a+b*b)/2}
}

// sizeMisfits returns the misfit of a row's size at each column.
func (n noise) sizeMisfits(row reading, columns []reading) []float64 {
	misfits := make([]float64, len(columns))
	for k, column := range columns {
		// One size stands against many shares, so its misfit never quite levels off.
		g := n.sizeGap(row, column)
		misfits[k] = outlier * math.Log1p(g.difference*g.difference/g.variance/outlier)
	}
	return misfits
}

// An expectation is a share of a row, ready to be held against many columns'.
type expectation struct {
	share
	// tokenThere is the part of the row's counterpart that one token should be.
	tokenThere       float64
	sampling, spread float64
}

func (n noise) expect(s share) expectation {
	there := s.token / n.scale
	s.variance += leastVariance * (s.token*s.token + there*there)
	return expectation{s, there, n.sampling, n.spread * n.spread / 2}
}

func (e *expectation) gap(s share) gap {
	// A column that is too small gets no credit for being noisy.
	there := e.tokenThere
	if s.token < there {
		there = s.token
	}
	sampled := e.sampling*(e.value*there+s.value*e.token) + e.spread*(e.value*e.value+s.value*s.value)
	outside := 1 - e.value*s.value // a set that lies within another does so in any sample
	return gap{s.value - e.value, e.variance + s.variance + outside*sampled}
}

// addMisfits adds to each column's sum the misfit of its share.
func (e expectation) addMisfits(sums []float64, shares []share) {
	for k, r := range shares[:len(sums)] {
		sums[k] += e.gap(r).misfit()
	}
}

// expect returns the expectation for the share of row i that row j covers.
func (p *problem) expect(n noise, j, i int) expectation { return n.expect(p.rows.cover[j][i]) }

// gap compares, under a matching, the share of row i that row j covers, or its
// size if they are one.
func (p *problem) gap(n noise, m matching, j, i int) gap {
	if i == j {
		return n.sizeGap(p.rows.sizes[i], p.columns.sizes[m[i]])
	}
	e := p.expect(n, j, i)
	return e.gap(p.columns.cover[m[j]][m[i]])
}

// profileMisfit adds to sum the misfit between a profile of row i and one of
// column k. It stops once the sum is past a limit.
func (p *problem) profileMisfit(n noise, i, k int, row, column []share, sum, limit float64) float64 {
	at := func(list []share, place int, size reading) share {
		if place < len(list) {
			return list[place]
		}
		return share{token: 1 / size.value}
	}
	for place := 0; place < max(len(row), len(column)) && sum < limit; place++ {
		e := n.expect(at(row, place, p.rows.sizes[i]))
		sum += e.gap(at(column, place, p.columns.sizes[k])).misfit()
	}
	return sum
}

// fitNoise measures the noise on a matching.
func (p *problem) fitNoise(m matching) noise {
	rows := m.pairs()
	if len(rows) == 0 {
		return looseNoise(1)
	}
	var ratios []float64
	for _, i := range rows {
		ratios = append(ratios, p.columns.sizes[m[i]].value/p.rows.sizes[i].value)
	}
	pairs, telling := p.visiblePairs(m)
	best, least := looseNoise(median(ratios)), math.Inf(1)
	try := func(n noise) {
		sum := 0.0
		for _, pair := range pairs {
			sum += p.gap(n, m, pair[0], pair[1]).surprise()
		}
		if sum < least {
			best, least = n, sum
		}
	}
	for _, sampling := range []float64{0, 0.03, 0.1, 0.2, 0.35, 0.6, 1} {
		for _, spread := range []float64{0, 0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4} {
			try(noise{best.scale, sampling, spread})
		}
	}
	for step := 0.02; step > 0.0005; step /= 2 {
		centre := best
		try(noise{centre.scale * (1 + step), centre.sampling, centre.spread})
		try(noise{centre.scale / (1 + step), centre.sampling, centre.spread})
	}
	// A matching is chosen to fit, and can absorb about two numbers a set. Only
	// what goes beyond that shows the sites to hold the same tokens.
	const doubt = 3
	spare := float64(max(telling-2*len(rows), 0))
	best.sampling = (spare*best.sampling + doubt) / (spare + doubt)
	return best
}

// visiblePairs returns a sample of the pairs of matched rows that overlap on
// either side, each row with itself included. Telling is how many in all do more
// than repeat a size.
func (p *problem) visiblePairs(m matching) (sample [][2]int, telling int) {
	const most = 10_000
	rows := m.pairs()
	var all [][2]int
	for at, i := range rows {
		sample = append(sample, [2]int{i, i})
		for _, j := range rows[:at] {
			here, notAll := p.rows.shows(j, i)
			if there, _ := p.columns.shows(m[j], m[i]); here || there {
				if all = append(all, [2]int{j, i}); notAll {
					telling++
				}
			}
		}
	}
	for at := 0; at < len(all); at += 1 + len(all)/most {
		sample = append(sample, all[at])
	}
	return sample, telling
}
