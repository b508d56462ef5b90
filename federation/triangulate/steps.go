package triangulate

import "math"

// leastChance is that of still being in a set, below which a token counts as removed.
const leastChance = 0.01

// Replay combines the results for the segments of a set that were added and removed
// in turn. A token is listed unless it was all but surely removed last. Unlike in a
// plain set, one can therefore be lost: Missing includes how many should be.
func Replay(steps []*Result) *Result {
	r := &Result{Candidates: steps[0].Candidates, Tokens: []Token{}}
	var all []Token
	places, removed := make(map[string]int), make(map[string]float64)
	for i, step := range steps {
		for _, t := range step.Tokens {
			at, known := places[t.Token]
			switch {
			case i%2 == 1 && known:
				all[at].Probability, all[at].Certain = all[at].Probability*(1-t.Probability), false
				removed[t.Token] += (1 - removed[t.Token]) * t.Probability
			case i%2 == 1:
			case known:
				all[at].Probability += (1 - all[at].Probability) * t.Probability
				all[at].Certain, removed[t.Token] = all[at].Certain || t.Certain, 0
			default:
				places[t.Token], all = len(all), append(all, t)
			}
		}
		if r.H1 += step.H1; r.Advice == "" {
			r.Advice = step.Advice
		}
		if i%2 == 0 {
			r.Missing.Value, r.Missing.High = r.Missing.Value+step.Missing.Value, r.Missing.High+step.Missing.High
		}
	}
	for _, t := range all {
		if removed[t.Token] > 1-leastChance {
			r.Missing.Value, r.Missing.High = r.Missing.Value+t.Probability, r.Missing.High+3*t.Probability
			continue
		}
		t.Probability = math.Round(1e6*t.Probability) / 1e6
		r.Tokens, r.ExpectedFalse = append(r.Tokens, t), r.ExpectedFalse+1-t.Probability
	}
	r.H0, r.Contexts = len(r.Tokens), steps[0].Contexts
	return r
}
