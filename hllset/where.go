package hllset

import (
	"fmt"
	"math"
)

// MaxOperands is the most sets that [CountWhere] and [CompareWhere] take.
const MaxOperands = 64

// A Selector picks tokens by the sets that hold them: bit i of members is set
// for a token of set i. It is never asked about members = 0.
type Selector func(members uint64) bool

// CountWhere estimates the number of tokens that the selector picks, by the
// most accurate method that the number of sets allows. Pass sets that matter
// only through their union as that one [Union].
func CountWhere(sets []*Fingerprint, selected Selector) (Estimate, error) {
	e, err := newEstimator(sets)
	if err != nil {
		return Estimate{}, err
	}
	return e.measure(selected).Estimate, nil
}

// CompareWhere is [Compare] for two selections from the same sets.
func CompareWhere(sets []*Fingerprint, inA, inB Selector) (Comparison, error) {
	if len(sets) == 2 && isJust(inA, 1) && isJust(inB, 2) {
		return Compare(sets[0], sets[1])
	}
	e, err := newEstimator(sets)
	if err != nil {
		return Comparison{}, err
	}
	where := func(op operator) measurement {
		return e.measure(func(members uint64) bool { return op.keeps(inA(members), inB(members)) })
	}
	a, b, either := e.measure(inA), e.measure(inB), where(or)
	both, onlyA, onlyB := where(and), where(andNot), where(operator{second: true})
	return Comparison{
		A: a.Estimate, B: b.Estimate, Both: both.Estimate, OnlyA: onlyA.Estimate, OnlyB: onlyB.Estimate, Union: either.Estimate,
		Jaccard: share(both, either, where(xor)),
		AToB:    BSS{Tau: share(both, b, onlyB), Rho: excess(onlyA, b, either)},
		BToA:    BSS{Tau: share(both, a, onlyA), Rho: excess(onlyB, a, either)},
	}, nil
}

// isJust reports whether a selection from two sets is one of them.
func isJust(selected Selector, set uint64) bool {
	return selected(set) && selected(3) && !selected(3^set)
}

// An estimator measures selections from some sets.
type estimator interface {
	measure(Selector) measurement
}

func newEstimator(sets []*Fingerprint) (estimator, error) {
	switch {
	case len(sets) == 0:
		return &Venn{group: new(group)}, nil
	case len(sets) <= MaxFit:
		return Fit(sets...)
	case len(sets) > MaxOperands:
		return nil, fmt.Errorf("at most %d sets can be told apart in one estimate, not %d", MaxOperands, len(sets))
	}
	g, err := newGroup(sets)
	if err != nil {
		return nil, err
	}
	return newSample(g), nil
}

// A measurement is an estimate, with what it takes to derive ratios from it.
type measurement struct {
	Estimate
	variance float64
	// shift leads from the value to an unbiased one, which may be impossible,
	// such as below 0. The interval covers both.
	shift float64
}

// measured gives a value its interval, from 0 up to the ceiling.
func measured(value, variance, shift, slack, ceiling float64) measurement {
	e := around(value, variance, slack, 0, ceiling)
	unbiased := around(value+shift, variance, slack, math.Inf(-1), math.Inf(1))
	e.Low, e.High = max(min(e.Low, unbiased.Low), 0), max(min(unbiased.High, ceiling), e.High)
	return measurement{e, variance, shift}
}

// share estimates part/whole, where rest is the whole without the part.
func share(part, whole, rest measurement) Estimate {
	switch {
	case part.High == 0:
		return Estimate{}
	case whole.Value == 0:
		return Estimate{High: 1, Saturated: whole.Saturated}
	case rest.High == 0:
		return Estimate{Value: 1, Low: 1, High: 1}
	}
	return quotient(part, whole, (part.variance+whole.variance-rest.variance)/2, 1)
}

// excess estimates outside/whole, where sum is the two together.
func excess(outside, whole, sum measurement) Estimate {
	switch {
	case whole.High == 0:
		return Estimate{Value: 1, Low: 1, High: 1}
	case whole.Value == 0:
		return Estimate{Value: 1, Low: min(outside.Low/whole.High, 1), High: max(outside.High, 1), Saturated: whole.Saturated}
	case outside.High == 0:
		return Estimate{}
	}
	e := quotient(outside, whole, (sum.variance-outside.variance-whole.variance)/2, outside.High/max(whole.Low, 1))
	if whole.Low < whole.Value/2 {
		// A divisor this uncertain skews the quotient too far for a normal interval.
		e.High = max(e.High, outside.High/max(whole.Low, 1))
	}
	return e
}

func quotient(top, bottom measurement, covariance, ceiling float64) Estimate {
	value := min(top.Value/bottom.Value, ceiling)
	if top.Saturated || bottom.Saturated {
		return Estimate{Value: value, High: ceiling, Saturated: true}
	}
	variance := (top.variance - 2*value*covariance + value*value*bottom.variance) / (bottom.Value * bottom.Value)
	return measured(value, variance, (top.shift-value*bottom.shift)/bottom.Value, halfToken/bottom.Value, ceiling).Estimate
}

// A group is some sets folded to equal parameters, with what is plain about them.
type group struct {
	*model
	sets  []*matrix
	sizes []Estimate
	union *matrix
	total Estimate
}

func newGroup(sets []*Fingerprint) (*group, error) {
	union, err := Union(sets...)
	if err != nil {
		return nil, err
	}
	g := &group{model: newModel(union.m.params), union: &union.m, total: union.Count()}
	for _, f := range sets {
		m := f.m.folded(union.m.params)
		g.sets, g.sizes = append(g.sets, m), append(g.sizes, g.estimate(&m.lit))
	}
	return g, nil
}

// patternsOn fills in, for each cell of a level, the sets in which it is lit.
func (g *group) patternsOn(level int, pattern []uint64) {
	clear(pattern)
	for i, set := range g.sets {
		for r := range set.registersOn(level, false) {
			pattern[r] |= 1 << i
		}
	}
}
