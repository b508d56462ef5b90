package triangulate

import (
	"fmt"
	"math"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Result is the outcome of a triangulation.
type Result struct {
	// Candidates is an estimate, within 0.2%, of the number of different ones.
	Candidates int64 `json:"candidates"`
	// H0 is the number of survivors.
	H0 int `json:"h0"`
	// H1 is the number of lit cells that no survivor explains. Above 0, it proves
	// that the list is incomplete or that the contexts hold different tokens.
	H1 int `json:"h1"`
	// ExpectedFalse is how many survivors the set should not hold, on average.
	ExpectedFalse float64 `json:"expected_false"`
	// Missing is the number of the set's tokens that are not among the survivors.
	Missing  hllset.Estimate `json:"missing"`
	Contexts []Context       `json:"contexts"`
	// Suspects are the sources without which the others agree.
	Suspects []string `json:"suspects,omitempty"`
	// Advice, if many survivors are false, says what would do better.
	Advice string `json:"advice,omitempty"`
	// Tokens lists every survivor, in the order of the candidates.
	Tokens []Token `json:"tokens"`
}

// A Context tells what one fingerprint added.
type Context struct {
	Source string `json:"source"`
	P      int    `json:"p"`
	// Size is the number of tokens that it holds.
	Size hllset.Estimate `json:"size"`
	H1   int             `json:"h1"`
	// Survivors is how many candidates are lit in this context and in all before it.
	Survivors int `json:"survivors"`
}

// A Token is a survivor.
type Token struct {
	Token string `json:"token"`
	// Probability is the chance that the set holds it.
	Probability float64 `json:"probability"`
	// Certain says that it alone can have lit one of the cells.
	Certain bool `json:"certain"`
}

// tolerableFalse is the share of false survivors above which there is advice.
const tolerableFalse = 0.008

// Result weighs the survivors. With complete, the caller vouches that every
// token of the set is among the candidates.
func (s *Sieve) Result(complete bool) *Result {
	places := s.surviving(s.contexts)
	candidates := max(math.Round(s.distinct.Fingerprint().Count().Value), float64(len(s.kept)))
	r := &Result{Candidates: int64(candidates), H0: len(places), Tokens: make([]Token, len(places))}
	unexplained := make([][]int, len(s.contexts))
	slip, size, left := s.filterRate, math.Inf(1), s.surviving(nil)
	for i, c := range s.contexts {
		unexplained[i] = c.unexplained(places)
		report := Context{Source: c.source, P: c.params.P, Size: hllset.CountLevels(c.params, c.lit), H1: sum(unexplained[i])}
		left = slices.DeleteFunc(left, func(at int) bool { return c.marks[at] == dark })
		report.Survivors = len(left) + sum(s.fell[min(i+1, len(s.fell)):])
		r.Contexts, r.H1 = append(r.Contexts, report), r.H1+report.H1
		slip, size = slip*c.slip(), min(size, report.Size.Value)
	}
	// For each candidate that fell, slip/(1−slip) got through.
	h0 := float64(r.H0)
	if r.ExpectedFalse = max(h0-size, 0); slip < 0.9 {
		r.ExpectedFalse = min((candidates-h0)*slip/(1-slip), h0)
	}
	r.Missing = s.missing(unexplained, r.ExpectedFalse)
	r.Suspects = s.suspects(r.H1)
	if r.ExpectedFalse > tolerableFalse*h0 {
		r.Advice = s.advice(candidates, max(min(h0-r.ExpectedFalse, size-r.Missing.Value), 1))
	}

	g := newGraph(s.contexts, places)
	closed := complete && r.H1 == 0
	outside := max(r.Missing.Value, r.Missing.High/4)
	if closed {
		outside = 0
	}
	members := max(min(h0-r.ExpectedFalse, size), min(size-r.Missing.Value, h0), 0.5)
	for i, probability := range g.propagate((members+0.5)/(max(candidates-members, 0)+0.5), outside) {
		r.Tokens[i] = Token{Token: s.kept[places[i]], Probability: min(math.Round(1e6*probability)/1e6, 0.999999)}
		if closed && g.isAloneSomewhere(i) {
			r.Tokens[i].Probability, r.Tokens[i].Certain = 1, true
		}
	}
	return r
}

func sum(counts []int) (total int) {
	for _, n := range counts {
		total += n
	}
	return total
}

// slip returns the chance that a token which the set lacks finds its cell lit.
func (c *context) slip() (chance float64) {
	for z, n := range c.lit {
		chance += float64(n) * c.params.Chance(z)
	}
	return chance
}

// unexplained counts, for each level, the lit cells that none of the given
// candidates falls in.
func (c *context) unexplained(places []int) []int {
	marks := make([]Mark, len(places))
	for i, at := range places {
		marks[i] = c.marks[at]
	}
	counts := cellsOnLevels(marks, c.params.Levels)
	for z, lit := range c.lit {
		counts[z] = lit - counts[z]
	}
	return counts
}

// suspects leaves each source out in turn. A source that lacks tokens shows in
// the h1 of all the others, not in its own.
func (s *Sieve) suspects(h1 int) []string {
	var named []string
	for i, left := range s.contexts {
		if h1 == 0 || slices.ContainsFunc(s.contexts[:i], func(c *context) bool { return c.source == left.source }) {
			continue
		}
		others := s.contexts
		if left.prober != nil {
			others = s.locals() // peers were asked only about what this source let through
		}
		others = slices.DeleteFunc(slices.Clone(others), func(c *context) bool { return c.source == left.source })
		before, after := 0, 0
		all, places := s.surviving(s.contexts), s.surviving(others)
		for _, c := range s.contexts {
			if c.source == left.source || slices.Contains(others, c) {
				before += sum(c.unexplained(all))
			}
		}
		for _, c := range others {
			after += sum(c.unexplained(places))
		}
		if len(others) > 0 && 10*after < before {
			named = append(named, left.source)
		}
	}
	return named
}

// advice names the number of seeds, and the p, that would each keep false
// survivors tolerable, where at most so many of the candidates are members.
func (s *Sieve) advice(candidates, members float64) string {
	c, have := s.contexts[0], len(s.contexts)
	n := hllset.CountLevels(c.params, c.lit).Value
	members = min(members, n)
	needed := func(p int) int {
		params, slip := hllset.Params{P: p, Levels: c.params.Levels}, 0.0
		for z := range params.Levels {
			slip -= math.Ldexp(params.Chance(z), p) * math.Expm1(-n*params.Chance(z))
		}
		if slip >= 0.999 {
			return math.MaxInt
		}
		const aim = tolerableFalse / 2 // or every other user would be advised again
		return max(int(math.Ceil(math.Log(aim*members/max(candidates-members, 1))/math.Log(slip))), 1)
	}
	const lead = "the set is too large for its fingerprints to single out its tokens: "
	p := min(c.params.P+1, hllset.MaxP)
	for p < hllset.MaxP && needed(p) > have {
		p++
	}
	switch k := max(needed(c.params.P), have+1); {
	case needed(p) > seeds.MaxPerSet:
		return lead + "no p or number of seeds would do, so split the set"
	case k <= seeds.MaxPerSet && p > c.params.P:
		return lead + fmt.Sprintf("keep it under %d seeds at p=%d, or %d at p=%d", k, c.params.P, needed(p), p)
	default:
		return lead + fmt.Sprintf("keep it under %d seeds at p=%d", needed(p), p)
	}
}
