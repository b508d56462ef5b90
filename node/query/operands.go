package query

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
)

// A scope loads its sets one at a time, since a union may have more of them than memory holds.
//
// Operands that stand in just the same unions matter only through their own union, and package expr
// would OR them before any estimate. A scope does that as they come, and holds one group in their
// place. Each operand keeps its name, its rule and its seeds, and takes the fingerprints of its
// group. So terms, estimates, warnings and errors are those that the sets themselves would give.

// A union is a part of an expression whose operands are ORed: a pattern, or a run of names.
type union struct {
	// size is the number of its operands.
	size int

	// The rest is for a pattern. Kept has the sorted names of the matches that stand for all.
	isPattern bool
	kept      []string
	groups    map[*group]bool // those of the kept matches
}

// isWide reports whether a union has more operands than a sample of MinHashes can tell apart.
func isWide(operands int) bool { return operands > hllset.MaxOperands }

// keep reports whether a union needs an operand of its own for a set, whose group may be nil. A pattern
// needs the first match of each group, which is the one that errors name, and enough others to stay wide.
func (u *union) keep(name string, g *group) bool {
	if !u.isPattern {
		return true
	}
	if g != nil && u.groups[g] && isWide(len(u.kept)) {
		return false
	}
	u.groups[g] = true
	u.kept = append(u.kept, name)
	return true
}

// A use says that one of our sets, under a tag, stands in the union that has an index in [scope.unions].
type use struct {
	name, tag string
	union     int
}

func compareUses(a, b use) int {
	return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.tag, b.tag), cmp.Compare(a.union, b.union))
}

// runsOf yields the runs of neighbouring uses that have the same key.
func runsOf(uses []use, key func(use) string) iter.Seq[[]use] {
	return func(yield func([]use) bool) {
		for len(uses) > 0 {
			end := 1
			for end < len(uses) && key(uses[end]) == key(uses[0]) {
				end++
			}
			if !yield(uses[:end]) {
				return
			}
			uses = uses[end:]
		}
	}
}

// A loadedOperand is one of our sets under one tag, with the indexes of the unions that it stands in.
type loadedOperand struct {
	expr.Operand
	set    bundle.Set
	unions []int
}

// load loads the sets of the expressions. The scan that it returns is as of the
// same moment, and can also load the sets of some more names, which are sorted.
func (s *scope) load(ctx context.Context, src Source, more []string) (*scan, error) {
	for _, root := range s.roots {
		if err := s.gather(src, root, nil); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(s.uses, compareUses)
	s.uses = slices.Compact(s.uses)

	names := make([]string, 0, len(s.uses)+len(more))
	for _, u := range s.uses {
		names = append(names, u.name)
		s.unions[u.union].size++
	}
	names = append(names, more...)
	slices.Sort(names)
	sets, err := newScan(ctx, src, slices.Compact(names), s.parts)
	if err != nil {
		return nil, err
	}

	// A set that is used under several tags is loaded once.
	for uses := range runsOf(s.uses, func(u use) string { return u.name }) {
		set, err := sets.load(uses[0].name)
		if err != nil {
			return nil, err
		}
		if err := s.takeSet(set, uses); err != nil {
			return nil, err
		}
	}

	for o, g := range s.groupOf {
		set := s.sets[o]
		set.Segment = g.segment
		s.sets[o] = set
	}
	return sets, nil
}

// takeSet holds what the uses of one set need of it.
func (s *scope) takeSet(set bundle.Set, uses []use) error {
	operands, err := operandsOf(set, uses)
	if err != nil {
		return err
	}
	unions, canJoin := unionsByOperand(operands)
	_, staysApart := slices.BinarySearch(s.apart, uses[0].name)

	for i, o := range operands {
		var g *group
		if canJoin && !staysApart && s.mayJoin(o.set, unions[i]) {
			g, err = s.join(o.set, unions[i])
			if err != nil {
				return err
			}
		}
		if err := s.hold(o, g); err != nil {
			return err
		}
	}
	return nil
}

// operandsOf returns a set under each of the tags that it is used with.
func operandsOf(set bundle.Set, uses []use) ([]loadedOperand, error) {
	var operands []loadedOperand
	for ofTag := range runsOf(uses, func(u use) string { return u.tag }) {
		part, err := tagged(set, ofTag[0].tag)
		if err != nil {
			return nil, err
		}
		o := loadedOperand{Operand: expr.Operand{Name: ofTag[0].name, Tag: ofTag[0].tag}, set: tokensOnly(part)}
		for _, u := range ofTag {
			o.unions = append(o.unions, u.union)
		}
		operands = append(operands, o)
	}
	return operands, nil
}

// hold puts an operand among the scope's sets, if any union needs it. Its group is nil if it has joined none.
func (s *scope) hold(o loadedOperand, g *group) error {
	isNeeded := false
	for _, at := range o.unions {
		if s.unions[at].keep(o.Name, g) {
			isNeeded = true
		}
	}
	if !isNeeded {
		return nil
	}
	if err := s.held.Hold(operandMemory); err != nil {
		return err
	}

	if g == nil {
		s.sets[o.Operand] = o.set
		return s.held.HoldSet(o.set)
	}
	s.sets[o.Operand] = bundle.Set{Name: o.set.Name, Rule: o.set.Rule}
	s.groupOf[o.Operand] = g
	return nil
}
