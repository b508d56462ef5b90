package query

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

// Limits on the expressions of one request.
const (
	MaxExpressions = 10_000
	maxViewDepth   = 16
	maxPatterns    = 1000 // each is held against every name
	maxRemote      = 100  // each is a call to a peer
)

// A scope holds all that some expressions refer to, as of one moment.
type scope struct {
	engine   *Engine
	roots    []*expr.Expr
	views    map[string]*expr.Expr
	patterns map[string][]string
	// sets has each set of ours by its name and its tag.
	sets  map[expr.Operand]bundle.Set
	seed  func(seeds.ID) (seeds.Seed, bool)
	parts Parts

	fresh   bool
	remotes map[remoteKey]*federation.Remote
	notes   api.Notes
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
func (e *Engine) scope(ctx context.Context, r api.Expressions, parts Parts) (s *scope, err error) {
	roots, err := parse(r.Expressions)
	if err != nil {
		return nil, err
	}
	err = e.read(ctx, r.Read, func(src Source) error {
		s = e.newScope(roots)
		s.fresh = r.Fresh
		return s.load(ctx, src, nil, parts)
	})
	return s, err
}

func (e *Engine) newScope(roots []*expr.Expr) *scope {
	return &scope{engine: e, roots: roots, views: make(map[string]*expr.Expr), patterns: make(map[string][]string), sets: make(map[expr.Operand]bundle.Set)}
}

// load loads the sets of the expressions, and some more.
func (s *scope) load(ctx context.Context, src Source, more []string, parts Parts) error {
	s.seed, s.parts = src.Seed, parts
	for _, root := range s.roots {
		if err := s.gather(src, root, nil); err != nil {
			return err
		}
	}
	for _, name := range more {
		s.sets[expr.Operand{Name: name}] = bundle.Set{}
	}
	operands := slices.Collect(maps.Keys(s.sets))
	names := make([]string, len(operands))
	for i, o := range operands {
		names[i] = o.Name
	}
	slices.Sort(names)
	names = slices.Compact(names)
	sets, err := src.Load(ctx, names, s.parts)
	for i := 0; i < len(operands) && err == nil; i++ {
		at, _ := slices.BinarySearch(names, operands[i].Name)
		s.sets[operands[i]], err = tagged(sets[at], operands[i].Tag)
	}
	return err
}

// tagged returns a snapshot of a set, or a range of its epochs, or without a tag the set.
func tagged(set bundle.Set, tag string) (bundle.Set, error) {
	switch at := slices.IndexFunc(set.Snapshots, func(s bundle.Snapshot) bool { return s.Tag == tag }); {
	case tag == "":
		return set, nil
	case at >= 0:
		return set.Snapshots[at].Of(set), nil
	case set.Window != nil:
		return set.Range(tag)
	}
	return set, api.Errorf(api.NotFound, "set %q has no snapshot %q: snapshots lists them", set.Name, tag)
}

// gather notes the sets of an expression, which lies within the given views.
func (s *scope) gather(src Source, e *expr.Expr, within []string) (err error) {
	for _, o := range e.Operands() {
		if o.Tag != "" {
			s.parts |= Snapshots
		}
		switch {
		case o.Peer != "" && o.Tag != "":
			return api.Errorf(api.Invalid, "a peer shares its sets as they are, and no snapshots or epochs of them")
		case o.Peer != "":
			s.parts |= AllSeeds
		case o.IsPattern:
			err = s.gatherPattern(src, o)
		case src.Has(o.Name):
			s.sets[o] = bundle.Set{}
		case o.Tag != "" && src.Has(o.Name+"@"+o.Tag):
			err = api.Errorf(api.Invalid, "a name with @ in it needs double quotes: %s", expr.Quote(o.Name+"@"+o.Tag))
		case o.Tag != "":
			err = unknownSet(src, o.Name)
		default:
			err = s.gatherView(src, o.Name, within)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *scope) gatherPattern(src Source, o expr.Operand) (err error) {
	if s.patterns[o.Name] == nil {
		if len(s.patterns) == maxPatterns {
			return api.Errorf(api.OverLimit, "a request takes at most %d different patterns", maxPatterns)
		}
		s.patterns[o.Name], err = selected(src, o.Name)
	} else if s.parts&Snapshots == 0 { // and so it was noted without a tag, as it would be now
		return nil
	}
	for _, name := range s.patterns[o.Name] {
		s.sets[expr.Operand{Name: name, Tag: o.Tag}] = bundle.Set{}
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

// viewOf returns the expression that an operand stands for, if it is a view.
func (s *scope) viewOf(o expr.Operand) *expr.Expr {
	if o != (expr.Operand{Name: o.Name}) {
		return nil
	}
	return s.views[o.Name]
}

// leavesOf returns the operands that some expressions come down to, each once:
// sets of ours, and names and patterns of peers.
func (s *scope) leavesOf(roots []*expr.Expr) (leaves []expr.Operand) {
	seen := make(map[expr.Operand]bool)
	var visit func([]expr.Operand)
	visit = func(operands []expr.Operand) {
		for _, o := range operands {
			if seen[o] {
				continue
			}
			switch seen[o] = true; {
			case o.IsPattern && o.Peer == "":
				for _, name := range s.patterns[o.Name] {
					visit([]expr.Operand{{Name: name, Tag: o.Tag}})
				}
			case s.viewOf(o) != nil:
				visit(s.viewOf(o).Operands())
			default:
				leaves = append(leaves, o)
			}
		}
	}
	for _, root := range roots {
		visit(root.Operands())
	}
	return leaves
}

// setsOf returns the sets of ours that some expressions use.
func (s *scope) setsOf(roots []*expr.Expr) (sets []bundle.Set) {
	for _, o := range s.leavesOf(roots) {
		if o.Peer == "" {
			sets = append(sets, s.sets[o])
		}
	}
	return sets
}

// peersOf returns the sorted names of the peers that some expressions use.
func (s *scope) peersOf(roots []*expr.Expr) (peers []string) {
	for _, o := range s.leavesOf(roots) {
		if o.Peer != "" {
			peers = append(peers, o.Peer)
		}
	}
	slices.Sort(peers)
	return slices.Compact(peers)
}

func ruleOf(set bundle.Set) tokens.Rule { return cmp.Or(set.Rule, tokens.Text) }

func differentRules(a string, ruleA tokens.Rule, b string, ruleB tokens.Rule) string {
	return fmt.Sprintf("%q has the normalisation %s, and %q has %s, so the same value may be two tokens", a, cmp.Or(ruleA, tokens.Text), b, cmp.Or(ruleB, tokens.Text))
}

func (s *scope) warn(warning string) {
	const most = 10
	if len(s.notes.Warnings) < most && !slices.Contains(s.notes.Warnings, warning) {
		s.notes.Warnings = append(s.notes.Warnings, warning)
	}
}

// noteRules warns if some sets, which are being related, differ in their normalisation.
func (s *scope) noteRules(sets []bundle.Set) {
	if at := slices.IndexFunc(sets, func(set bundle.Set) bool { return ruleOf(set) != ruleOf(sets[0]) }); at >= 0 {
		s.warn(differentRules(sets[0].Name, sets[0].Rule, sets[at].Name, sets[at].Rule))
	}
}

// CheckView says what is wrong with a view, were it to be stored. It asks no peer.
func (e *Engine) CheckView(ctx context.Context, v api.View) error {
	root, err := expr.Parse(v.Expression)
	if err != nil {
		return err
	}
	return e.read(ctx, api.Quorum, func(src Source) error {
		s := e.newScope([]*expr.Expr{root})
		if err := s.gather(src, root, []string{v.Name}); err != nil {
			return err
		} else if err := s.load(ctx, src, nil, s.parts); err != nil || len(s.peersOf(s.roots)) > 0 {
			return err
		}
		_, err := s.bind(ctx, root)
		return err
	})
}
