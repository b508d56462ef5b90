package align

import (
	"math"
	"slices"
)

// slack is added to misfits before they are divided, since one near 0 is luck.
const slack = 4

// A fit tells how an assigned pair fares, on a logarithmic scale.
type fit struct {
	// excess is the misfit over what noise alone would give.
	excess float64
	// lead is the misfit of the row's nearest other column, or of the nearest
	// unmatched row at this column, over this pair's.
	lead float64
	// step is the misfit of the row's second nearest other column over the nearest.
	step float64
	// numbers is how many of the row's numbers are not 0, and visible how many
	// of those stand out from the sketch's noise.
	numbers, visible float64
}

// judge decides which assigned pairs correspond.
//
// A pair that corresponds has a misfit near that of the others which do. A set
// without a counterpart gets a stranger, which seldom fits so well, and seldom
// better than the strangers next to it. Each pair is weighed between the two.
func (p *problem) judge(s *solution) {
	rows, fits := s.assigned.pairs(), make([]fit, p.rows.n)
	var excesses, leads, steps []float64
	for _, i := range rows {
		fits[i] = p.fitOf(s, i)
		leads, steps = append(leads, fits[i].lead), append(steps, fits[i].step)
	}
	// The better half sets the standard, so that it holds with many strangers too.
	typicalLead := median(leads)
	for _, i := range rows {
		if fits[i].lead >= typicalLead {
			excesses = append(excesses, fits[i].excess)
		}
	}
	usual := median(excesses)
	for at, excess := range excesses {
		excesses[at] = math.Abs(excess - usual)
	}
	scatter := 1.5 * median(excesses)

	// crowding is how fast strangers grow in number with their misfit.
	crowding := min(max(math.Ln2/median(steps), 2), 20)
	s.genuine = make([]float64, p.rows.n)
	matched := 0.9 * float64(len(rows))
	for range 10 {
		n, m := float64(p.rows.n), float64(p.columns.n)
		prior := (matched + 1) / (n - matched + 1) * (m + 1) / (m - matched + 1)
		matched, s.evidence = 0, 0
		for _, i := range rows {
			f := fits[i]
			width := math.Sqrt(scatter*scatter + 3*f.numbers/((f.numbers+slack)*(f.numbers+slack)))
			z := max(f.excess-usual, 0) / width
			asCounterpart := 0.5 / width / (1 + z*z/3) / (1 + z*z/3) // Student's t, 3 degrees of freedom
			growth := min(crowding, f.visible/2+0.25)
			asStranger := growth * min(math.Exp(-growth*f.lead), m)
			if s.genuine[i] = 1 / (1 + asStranger/(prior*asCounterpart)); p.anchors[i] != none {
				s.genuine[i] = 1
			}
			matched += s.genuine[i]
			// No one row decides, and the looser the noise, the more would have fitted.
			s.evidence += math.Log(0.3+0.7*min(asCounterpart/asStranger, 20)) - 3*s.noise.spread
		}
	}
	s.matching = newMatching(p.rows.n)
	for _, i := range rows {
		if s.genuine[i] >= 0.5 {
			s.matching[i] = s.assigned[i]
		}
	}
}

func (p *problem) fitOf(s *solution, i int) fit {
	k, others := s.assigned[i], slices.Clone(s.misfits[i])
	others[k] = math.Inf(1)
	_, nearest, next := leastTwo(others)
	far := float64(outlier * p.rows.n)
	nearest, next = min(nearest, far), min(next, far)
	f := fit{numbers: 1, visible: 1, step: math.Log((next + slack) / (nearest + slack))}
	for j, l := range s.matching {
		if j == i {
			continue
		}
		if l == none {
			nearest = min(nearest, s.misfits[j][k])
		} else if p.rows.Overlap(i, j) > 0.5 || p.columns.Overlap(k, l) > 0.5 {
			here, _ := p.rows.shows(j, i)
			if there, _ := p.columns.shows(l, k); here || there {
				f.visible++
			}
			f.numbers++
		}
	}
	own := s.misfits[i][k] + slack
	f.excess, f.lead = math.Log(own/(f.numbers+slack)), math.Log((nearest+slack)/own)
	return f
}
