// Package triangulate finds which of some candidate tokens a set holds, from
// fingerprints of it under several seeds.
//
// Each fingerprint is a context. A candidate survives if its cell is lit in every
// context, so a token that every context holds is never lost. Belief propagation
// then tells true survivors from those that other tokens let through. The method
// is described in docs/triangulation.md.
package triangulate

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// Limits on what a sieve keeps. The candidates themselves are not limited.
const (
	MaxSurvivors     = 5_000_000
	maxSurvivorBytes = 512 << 20
	MaxContexts      = 256
)

// ErrTooMany is wrapped by the error for more survivors than the limit.
var ErrTooMany = errors.New("too many candidates survive")

// A Local is a context whose seed is known here.
type Local struct {
	// Source names where the fingerprint comes from. The fingerprints of one source
	// are of the same tokens.
	Source      string
	Fingerprint *hllset.Fingerprint
	Seed        seeds.Seed
}

// A Mark tells where a candidate falls in a context: its level, and a label that
// is equal for candidates of the same cell.
type Mark uint32

const (
	levelBits      = 5
	dark      Mark = 1<<32 - 1
)

// Level returns the level of the candidate's cell.
func (m Mark) Level() int { return int(m % (1 << levelBits)) }

func markOf(label, level int) Mark { return Mark(label<<levelBits | level) }

// A context is what is known of one fingerprint.
type context struct {
	source string
	params hllset.Params
	lit    []int
	// marks has an entry for each kept candidate.
	marks  []Mark
	prober *hllset.Prober // nil for a peer's
}

// A Sieve takes candidates as a stream, and keeps those that survive. It is not
// safe for concurrent use.
type Sieve struct {
	contexts []*context
	// With several local sources, those candidates are kept too that only one
	// source rejects. They show whether that source is the odd one.
	keepNear bool

	distinct *hllset.Builder
	kept     []string
	seen     map[string]struct{}
	bytes    int
	marks    []Mark // scratch
	// fell counts the candidates that were not kept, by the first local context to reject them.
	fell []int

	filter     func(token []byte) bool
	filterRate float64
}

// NewSieve returns a sieve over one or more contexts.
func NewSieve(locals []Local) (*Sieve, error) {
	if len(locals) == 0 || len(locals) > MaxContexts {
		return nil, fmt.Errorf("a triangulation takes 1 to %d contexts, not %d", MaxContexts, len(locals))
	}
	s := &Sieve{seen: make(map[string]struct{}), marks: make([]Mark, len(locals)), fell: make([]int, len(locals)), filterRate: 1}
	for _, l := range locals {
		prober, err := l.Fingerprint.Prober(l.Seed)
		if err != nil {
			return nil, err
		}
		s.contexts = append(s.contexts, &context{source: l.Source, params: l.Fingerprint.Params(), lit: l.Fingerprint.Lit(), prober: prober})
		s.keepNear = s.keepNear || l.Source != locals[0].Source
	}
	var err error
	s.distinct, err = hllset.NewBuilder(locals[0].Seed, hllset.Params{P: hllset.MaxP})
	return s, err
}

// Require adds a test that every token of the set passes, and others at the given rate, such as a Bloom filter's.
func (s *Sieve) Require(test func(token []byte) bool, rate float64) {
	s.filter, s.filterRate = test, rate
}

// Add takes some candidates. One that comes twice counts once.
func (s *Sieve) Add(candidates [][]byte) error {
	s.distinct.AddBatch(candidates)
	for _, token := range candidates {
		if s.filter != nil && !s.filter(token) || !s.passes(token) {
			continue
		}
		if _, repeat := s.seen[string(token)]; repeat {
			continue
		}
		if s.bytes += len(token); len(s.kept) == MaxSurvivors || s.bytes > maxSurvivorBytes {
			return fmt.Errorf("%w (the limit is %d, in %d MiB): %s", ErrTooMany, MaxSurvivors, maxSurvivorBytes>>20, s.advice(s.distinct.Fingerprint().Count().Value, math.Inf(1)))
		}
		s.kept = append(s.kept, string(token))
		s.seen[s.kept[len(s.kept)-1]] = struct{}{}
		for i, mark := range s.marks {
			s.contexts[i].marks = append(s.contexts[i].marks, mark)
		}
	}
	return nil
}

func (s *Sieve) passes(token []byte) bool {
	first := -1 // to reject it
	for i := range s.marks {
		c := s.contexts[i]
		cell, lit := c.prober.Probe(token)
		if s.marks[i] = markOf(cell.Register(), cell.Level()); !lit {
			if s.marks[i] = dark; first < 0 {
				first = i
			}
			if !s.keepNear || s.contexts[first].source != c.source {
				s.fell[first]++
				return false
			}
		}
	}
	return true
}

// surviving returns the places, among the kept candidates, of those that are lit
// in all the given contexts.
func (s *Sieve) surviving(contexts []*context) []int {
	var places []int
	for at := range s.kept {
		if !slices.ContainsFunc(contexts, func(c *context) bool { return c.marks[at] == dark }) {
			places = append(places, at)
		}
	}
	return places
}

func (s *Sieve) locals() []*context { return s.contexts[:len(s.marks)] }

// Survivors returns the candidates that survive the local contexts. They are all
// that a peer needs to be asked about.
func (s *Sieve) Survivors() []string {
	places := s.surviving(s.locals())
	tokens := make([]string, len(places))
	for i, at := range places {
		tokens[i] = s.kept[at]
	}
	return tokens
}
