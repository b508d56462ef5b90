package query

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

// commonSeeds returns the seeds that all of one or more sets are kept under, in
// the order of the first set. If there is none, that is an error.
func commonSeeds(sets []bundle.Set) ([]seeds.ID, error) {
	common := sets[0].Seeds()
	for _, set := range sets[1:] {
		first := common[0]
		if common = slices.DeleteFunc(common, func(id seeds.ID) bool { return set.Segments()[0].Under(id) == nil }); len(common) == 0 {
			return nil, fmt.Errorf("sets %q and %q: %w", sets[0].Name, set.Name, &hllset.SeedError{A: first, B: set.Fingerprint().Seed()})
		}
	}
	return common, nil
}

// A binding is some expressions as terms under one seed.
type binding struct {
	terms []*expr.Term
	// sets are those of the terms, and sketches their MinHashes, if all have one.
	sets     []hllset.Set
	sketches []*minhash.Sketch
}

// bind returns the terms of some expressions, under a seed that they all share.
// With sets of peers among them, that is the seed of a pact.
func (s *scope) bind(ctx context.Context, roots ...*expr.Expr) (*binding, error) {
	ours, names := s.setsOf(roots), s.peersOf(roots)
	if s.noteRules(ours); len(names) == 0 {
		common, err := commonSeeds(ours)
		if err != nil {
			return nil, err
		}
		return s.bindUnder(ctx, common[0], nil, roots...)
	}
	peers, err := s.engine.peers()
	if err != nil {
		return nil, err
	}
	members, seed, err := peers.Pact(ctx, names, ours)
	if err != nil {
		return nil, err
	}
	return s.bindUnder(ctx, seed.ID(), members, roots...)
}

func (s *scope) bindUnder(ctx context.Context, seed seeds.ID, pact []string, roots ...*expr.Expr) (*binding, error) {
	b, bound := &binding{terms: make([]*expr.Term, len(roots))}, make(map[expr.Operand]*expr.Term)
	var related []bundle.Set // one of ours, and each of the peers'
	var resolve func(expr.Operand) (*expr.Term, error)
	resolve = func(o expr.Operand) (term *expr.Term, err error) {
		switch {
		case bound[o] != nil:
			return bound[o], nil
		case o.Peer != "":
			remote, err := s.remote(ctx, pact, o)
			if err != nil {
				return nil, err
			}
			term, related = expr.Of(remote.Sets[0], remote.Sets[1:]...), append(related, bundle.Set{Name: o.Peer + "!" + o.Name, Rule: remote.Rule})
		case o.IsPattern:
			matches := make([]*expr.Term, len(s.patterns[o.Name]))
			for i := 0; i < len(matches) && err == nil; i++ {
				matches[i], err = resolve(expr.Operand{Name: s.patterns[o.Name][i], Tag: o.Tag})
			}
			if err == nil {
				term, err = expr.Union(matches...)
			}
		case s.viewOf(o) != nil:
			term, err = s.viewOf(o).Bind(resolve)
		default:
			set, err := s.sets[o].At(seed)
			if err != nil {
				return nil, err
			} else if b.sets == nil {
				related = append(related, s.sets[o])
			}
			term, b.sets, b.sketches = expr.Of(set), append(b.sets, set), append(b.sketches, s.sets[o].MinHash)
		}
		bound[o] = term
		return term, err
	}
	for i, root := range roots {
		var err error
		if b.terms[i], err = root.Bind(resolve); err != nil {
			return nil, err
		}
	}
	if s.noteRules(related); pact != nil || slices.Contains(b.sketches, nil) {
		b.sketches = nil
	}
	return b, nil
}

type remoteKey struct {
	pact    string
	operand expr.Operand
}

// remote fetches an operand from its peer, once for a request.
func (s *scope) remote(ctx context.Context, pact []string, o expr.Operand) (*federation.Remote, error) {
	key := remoteKey{strings.Join(pact, "\x00"), o}
	if s.remotes[key] != nil {
		return s.remotes[key], nil
	} else if len(s.remotes) == maxRemote {
		return nil, api.Errorf(api.OverLimit, "a request takes at most %d sets or patterns of peers", maxRemote)
	} else if s.remotes == nil {
		s.remotes = make(map[remoteKey]*federation.Remote)
	}
	remote, err := s.engine.Peers.Overlap(ctx, o.Peer, pact, federation.OverlapRequest{Set: o.Name, IsPattern: o.IsPattern, Fresh: s.fresh})
	if err != nil {
		return nil, fmt.Errorf("%s!%s: %w", o.Peer, o.Name, err)
	}
	if noisy, isNoisy := remote.Sets[0].(*hllset.Noisy); isNoisy {
		s.notes.Releases = append(s.notes.Releases, api.Release{
			Set: o.Peer + "!" + o.Name, Epsilon: noisy.Epsilon(), Time: remote.Released.UTC(), AgeSeconds: max(int64(time.Since(remote.Released).Seconds()), 0),
		})
	}
	s.remotes[key] = remote
	return remote, nil
}

// sample returns that of the MinHashes, or nil if they cannot be used together.
func (b *binding) sample() *minhash.Sample {
	if b.sketches == nil {
		return nil
	}
	sample, _ := minhash.NewSample(b.sketches...) // which is nil if they are too many, or differ in their seeds
	return sample
}

// selector returns a term as a selection from the sample.
func (b *binding) selector(t *expr.Term) hllset.Selector {
	return func(members uint64) bool {
		return t.Holds(func(set hllset.Set) bool { return members>>slices.Index(b.sets, set)&1 != 0 })
	}
}

func (b *binding) count(t *expr.Term) (hllset.Estimate, error) {
	e, err := t.Count()
	if len(b.sketches) == 1 && e.High > 0 {
		return b.sketches[0].Sharper(e), err
	} else if sample := b.sample(); sample != nil {
		e, _ = sample.Sharper(e, b.selector(t))
	}
	return e, err
}

func (b *binding) compare(x, y *expr.Term) (hllset.Comparison, error) {
	c, err := expr.Compare(x, y)
	if sample := b.sample(); sample != nil && err == nil {
		c = sample.Sharpen(c, b.selector(x), b.selector(y))
	}
	return c, err
}
