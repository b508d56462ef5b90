// Package align finds which sets of one lattice play the part of which sets of
// another, from sizes and overlaps alone.
//
// It needs no names, no common seed and no common token: two sites of different
// size, with different customers, align as long as their sets relate to one
// another in the same way. The method is described in docs/alignment.md.
package align

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/lattice"
)

// MaxSets is the most sets on either side. The work grows with their cube.
const MaxSets = 2000

// Options say what is known beforehand.
type Options struct {
	// Anchors are pairs that are known to correspond.
	Anchors []Anchor
	// ByName matches the sets of equal name, and the anchors, and no others.
	ByName bool
	// SameTokens says that both sides should hold the very same, so that no difference is put down to sampling.
	SameTokens bool
	// Progress, if not nil, is told how many steps of the work are done.
	Progress func(done, total int)
}

// An Anchor names one of our sets and its counterpart.
type Anchor struct {
	Ours   string `json:"ours"`
	Theirs string `json:"theirs"`
}

// A Result is the correspondence between two lattices, and how well it holds.
type Result struct {
	// Alike says that the structures agree far better than chance would have them.
	Alike bool `json:"alike"`
	// Epsilon is the largest difference in τ, over all pairs of matched sets, that
	// goes beyond the pair's own noise. RawMax and RawMean leave the noise in.
	Epsilon float64 `json:"epsilon"`
	RawMax  float64 `json:"raw_max"`
	RawMean float64 `json:"raw_mean"`
	// Scale is how many of their tokens there are for each of ours.
	Scale           float64  `json:"scale"`
	Matches         []Match  `json:"matches"`
	UnmatchedOurs   []string `json:"unmatched_ours"`
	UnmatchedTheirs []string `json:"unmatched_theirs"`
	// Drift lists the relationships that differ beyond noise, the worst first and
	// at most [MaxDrift]. Drifting counts them all.
	Drift    []Drift `json:"drift"`
	Drifting int     `json:"drifting"`
	// Warnings tell of matched sets that differ in their normalisation.
	Warnings []string `json:"warnings,omitempty"`
}

// A Match pairs one of our sets with one of theirs.
type Match struct {
	Ours   string `json:"ours"`
	Theirs string `json:"theirs"`
	// Confidence is the chance that the match is right, erring on the low side.
	Confidence float64 `json:"confidence"`
	// Alternatives are other sets of theirs that fit about as well.
	Alternatives []string `json:"alternatives,omitempty"`
}

// Align matches the sets of two outlines. Neither their names nor their order
// affect the result, except to break exact ties.
func Align(ctx context.Context, ours, theirs *lattice.Outline, opts Options) (*Result, error) {
	for _, o := range []*lattice.Outline{ours, theirs} {
		if err := o.Validate(); err != nil {
			return nil, err
		}
		if len(o.Sets) > MaxSets {
			return nil, fmt.Errorf("an alignment takes at most %d sets a side, not %d: choose fewer with a pattern", MaxSets, len(o.Sets))
		}
	}
	p, err := newProblem(ours, theirs, opts)
	if err != nil {
		return nil, err
	}
	s := &solution{matching: p.anchors}
	if p.rows.n > 0 {
		if s, err = p.solve(ctx, opts); err != nil {
			return nil, err
		}
	}
	if opts.SameTokens {
		s.noise.sampling = 0
	}
	result := p.report(s)
	result.UnmatchedOurs = unmatched(ours, result.Matches, func(m Match) string { return m.Ours })
	result.UnmatchedTheirs = unmatched(theirs, result.Matches, func(m Match) string { return m.Theirs })
	return result, nil
}

// A problem has the side with fewer sets as its rows, and the other as its columns.
type problem struct {
	rows, columns *side
	flipped       bool // the rows are theirs
	anchors       matching
}

// A matching gives each row its column, or none.
type matching []int

const none = -1

func newMatching(rows int) matching { return slices.Repeat(matching{none}, rows) }

// pairs returns the rows that have a column.
func (m matching) pairs() []int {
	var rows []int
	for i, k := range m {
		if k != none {
			rows = append(rows, i)
		}
	}
	return rows
}

// inverse gives each column its row, or none.
func (m matching) inverse(columns int) matching {
	owner := newMatching(columns)
	for _, i := range m.pairs() {
		owner[m[i]] = i
	}
	return owner
}

func newProblem(ours, theirs *lattice.Outline, opts Options) (*problem, error) {
	known, err := knownPairs(ours, theirs, opts)
	if err != nil {
		return nil, err
	}
	// An empty set has no structure to go by.
	anchored := make(map[string]bool)
	for _, name := range known {
		anchored[name] = true
	}
	a := newSide(ours, func(s lattice.Set) bool { return s.Size > 0 || known[s.Name] != "" })
	b := newSide(theirs, func(s lattice.Set) bool { return s.Size > 0 || anchored[s.Name] })
	p := &problem{rows: a, columns: b, anchors: newMatching(a.n)}
	for i, set := range a.Sets {
		if name, isKnown := known[set.Name]; isKnown {
			p.anchors[i] = slices.IndexFunc(b.Sets, func(s lattice.Set) bool { return s.Name == name })
		}
	}
	if a.n > b.n {
		p = &problem{rows: b, columns: a, flipped: true, anchors: p.anchors.inverse(b.n)}
	}
	return p, nil
}

// knownPairs returns their name for each of our sets whose counterpart is given.
func knownPairs(ours, theirs *lattice.Outline, opts Options) (map[string]string, error) {
	ourNames, theirNames := namesOf(ours), namesOf(theirs)
	known, taken := make(map[string]string), make(map[string]bool)
	for _, a := range opts.Anchors {
		switch {
		case !ourNames[a.Ours]:
			return nil, fmt.Errorf("an anchor names %q, which is not among our sets", a.Ours)
		case !theirNames[a.Theirs]:
			return nil, fmt.Errorf("an anchor names %q, which is not among their sets", a.Theirs)
		case known[a.Ours] != a.Theirs && (known[a.Ours] != "" || taken[a.Theirs]):
			return nil, fmt.Errorf("the anchor of %q to %q contradicts another", a.Ours, a.Theirs)
		}
		known[a.Ours], taken[a.Theirs] = a.Theirs, true
	}
	for name := range ourNames {
		if opts.ByName && theirNames[name] && known[name] == "" && !taken[name] {
			known[name] = name
		}
	}
	if opts.ByName && len(known) == 0 {
		return nil, errors.New("the two sides have no name in common, so they cannot be aligned by name")
	}
	return known, nil
}

func namesOf(o *lattice.Outline) map[string]bool {
	names := make(map[string]bool, len(o.Sets))
	for _, set := range o.Sets {
		names[set.Name] = true
	}
	return names
}

// report turns rows and columns back into ours and theirs.
func (p *problem) report(s *solution) *Result {
	r := &Result{Alike: s.alike, Scale: s.noise.scale, Matches: []Match{}, Drift: []Drift{}}
	ours, theirs, m := p.rows, p.columns, s.matching
	if p.flipped {
		ours, theirs, m = theirs, ours, m.inverse(p.columns.n)
		if r.Scale > 0 {
			r.Scale = 1 / r.Scale
		}
	}
	for _, i := range m.pairs() {
		row := i
		if p.flipped {
			row = m[i]
		}
		match := Match{Ours: ours.Sets[i].Name, Theirs: theirs.Sets[m[i]].Name, Confidence: s.confidence[row]}
		for _, k := range p.alternatives(s, row) {
			match.Alternatives = append(match.Alternatives, theirs.Sets[k].Name)
		}
		if a, b := ours.Sets[i], theirs.Sets[m[i]]; a.Rule != b.Rule && r.Warnings == nil {
			r.Warnings = []string{fmt.Sprintf("our %q has the normalisation %s, and their %q has %s", a.Name, cmp.Or(a.Rule, "text"), b.Name, cmp.Or(b.Rule, "text"))}
		}
		r.Matches = append(r.Matches, match)
	}
	slices.SortFunc(r.Matches, func(a, b Match) int { return cmp.Compare(a.Ours, b.Ours) })
	r.measureDrift(ours, theirs, m, s.noise.sampling)
	return r
}

// alternatives returns the sets of theirs that rival a row's match.
func (p *problem) alternatives(s *solution, row int) []int {
	if !p.flipped {
		return s.rivals[row].columns
	}
	return s.rivals[row].rows
}

func unmatched(o *lattice.Outline, matches []Match, name func(Match) string) []string {
	left := namesOf(o)
	for _, m := range matches {
		delete(left, name(m))
	}
	names := make([]string, 0, len(left))
	for name := range left {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}
