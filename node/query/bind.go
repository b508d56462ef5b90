package query

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

// Limits on the expressions of one request.
const (
	MaxExpressions = 10_000
	maxViewDepth   = 16
	maxPatterns    = 1000 // each is held against every name
)

// A scope holds all that some expressions refer to, as of one moment.
type scope struct {
	roots    []*expr.Expr
	views    map[string]*expr.Expr
	patterns map[string][]string
	sets     map[string]bundle.Set
}

func parse(texts []string) ([]*expr.Expr, error) {
	if len(texts) == 0 || len(texts) > MaxExpressions {
		return nil, api.Errorf(api.Invalid, "a request takes 1 to %d expressions, not %d", MaxExpressions, len(texts))
	}
	roots := make([]*expr.Expr, len(texts))
	for i, text := range texts {
		var err error
		if roots[i], err = expr.Parse(text); err != nil {
			return nil, err
		}
	}
	return roots, nil
}

// scope parses expressions, and loads what they refer to.
func (e *Engine) scope(ctx context.Context, c api.Consistency, texts ...string) (s *scope, err error) {
	roots, err := parse(texts)
	if err != nil {
		return nil, err
	}
	err = e.read(ctx, c, func(src Source) error {
		s = newScope(roots)
		return s.load(ctx, src, nil)
	})
	return s, err
}

func newScope(roots []*expr.Expr) *scope {
	return &scope{roots: roots, views: make(map[string]*expr.Expr), patterns: make(map[string][]string), sets: make(map[string]bundle.Set)}
}

// load loads the sets of the expressions, and some more.
func (s *scope) load(ctx context.Context, src Source, more []string) error {
	for _, root := range s.roots {
		if err := s.gather(src, root, nil); err != nil {
			return err
		}
	}
	for _, name := range more {
		s.sets[name] = bundle.Set{}
	}
	sets, err := src.Load(ctx, slices.Sorted(maps.Keys(s.sets)))
	for _, set := range sets {
		s.sets[set.Name] = set
	}
	return err
}

// gather notes the sets of an expression, which lies within the given views.
func (s *scope) gather(src Source, e *expr.Expr, within []string) (err error) {
	for _, o := range e.Operands() {
		switch {
		case o.Peer != "":
			return api.Errorf(api.Invalid, "%s!%s is a set of another site, whose bits have nothing in common with ours: compare structure with align peer:%[1]s", o.Peer, o.Name)
		case o.Tag != "":
			return api.Errorf(api.NotFound, "set %q has no snapshot %q: a name with @ in it needs double quotes", o.Name, o.Tag)
		case o.IsPattern:
			err = s.gatherPattern(src, o.Name)
		case src.Has(o.Name):
			s.sets[o.Name] = bundle.Set{}
		default:
			err = s.gatherView(src, o.Name, within)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *scope) gatherPattern(src Source, pattern string) (err error) {
	if s.patterns[pattern] != nil {
		return nil
	}
	if len(s.patterns) == maxPatterns {
		return api.Errorf(api.OverLimit, "a request takes at most %d different patterns", maxPatterns)
	}
	s.patterns[pattern], err = selected(src, pattern)
	for _, name := range s.patterns[pattern] {
		s.sets[name] = bundle.Set{}
	}
	return err
}

func (s *scope) gatherView(src Source, name string, within []string) error {
	text, isView := src.View(name)
	switch {
	case slices.Contains(within, name):
		return api.Errorf(api.Invalid, "view %q refers to itself", name)
	case !isView:
		return unknownSet(src, name)
	case len(within) == maxViewDepth:
		return api.Errorf(api.OverLimit, "views nest more than %d deep", maxViewDepth)
	case s.views[name] != nil:
		return nil
	}
	view, err := expr.Parse(text)
	if err == nil {
		s.views[name] = view
		err = s.gather(src, view, append(within, name))
	}
	if err != nil {
		return fmt.Errorf("in view %q: %w", name, err)
	}
	return nil
}

// setsOf returns the sets that some expressions use, each once.
func (s *scope) setsOf(roots []*expr.Expr) []bundle.Set {
	var sets []bundle.Set
	seen := make(map[expr.Operand]bool)
	var visit func(expr.Operand)
	visit = func(o expr.Operand) {
		if seen[o] {
			return
		}
		seen[o] = true
		switch view := s.views[o.Name]; {
		case o.IsPattern:
			for _, name := range s.patterns[o.Name] {
				visit(expr.Operand{Name: name})
			}
		case view != nil:
			for _, inner := range view.Operands() {
				visit(inner)
			}
		default:
			sets = append(sets, s.sets[o.Name])
		}
	}
	for _, root := range roots {
		for _, o := range root.Operands() {
			visit(o)
		}
	}
	return sets
}

// commonSeeds returns the seeds that all of one or more sets are kept under, in
// the order of the first set. If there is none, that is an error.
func commonSeeds(sets []bundle.Set) ([]seeds.ID, error) {
	var common []seeds.ID
	for _, f := range sets[0].Fingerprints {
		common = append(common, f.Seed())
	}
	for _, set := range sets[1:] {
		first := common[0]
		if common = slices.DeleteFunc(common, func(id seeds.ID) bool { return set.Under(id) == nil }); len(common) == 0 {
			return nil, fmt.Errorf("sets %q and %q: %w", sets[0].Name, set.Name, &hllset.SeedError{A: first, B: set.Fingerprints[0].Seed()})
		}
	}
	return common, nil
}

// bind returns the terms of some expressions, under a seed that they all share.
func (s *scope) bind(roots ...*expr.Expr) ([]*expr.Term, error) {
	common, err := commonSeeds(s.setsOf(roots))
	if err != nil {
		return nil, err
	}
	return s.bindUnder(common[0], roots...)
}

func (s *scope) bindUnder(seed seeds.ID, roots ...*expr.Expr) ([]*expr.Term, error) {
	bound := make(map[expr.Operand]*expr.Term)
	var resolve func(expr.Operand) (*expr.Term, error)
	resolve = func(o expr.Operand) (term *expr.Term, err error) {
		switch view := s.views[o.Name]; {
		case bound[o] != nil:
			return bound[o], nil
		case o.IsPattern:
			var all []*hllset.Fingerprint
			for _, name := range s.patterns[o.Name] {
				all = append(all, s.sets[name].Under(seed))
			}
			term = expr.Of(all[0], all[1:]...)
		case view != nil:
			term, err = view.Bind(resolve)
		default:
			term = expr.Of(s.sets[o.Name].Under(seed))
		}
		bound[o] = term
		return term, err
	}
	terms := make([]*expr.Term, len(roots))
	for i, root := range roots {
		var err error
		if terms[i], err = root.Bind(resolve); err != nil {
			return nil, err
		}
	}
	return terms, nil
}

// CheckView says what is wrong with a view, were it to be stored.
func (e *Engine) CheckView(ctx context.Context, v api.View) error {
	root, err := expr.Parse(v.Expression)
	if err != nil {
		return err
	}
	return e.read(ctx, api.Quorum, func(src Source) error {
		s := newScope([]*expr.Expr{root})
		if err := s.gather(src, root, []string{v.Name}); err != nil {
			return err
		}
		if err := s.load(ctx, src, nil); err != nil {
			return err
		}
		_, err := s.bind(root)
		return err
	})
}
