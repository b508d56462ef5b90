package expr

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
)

// maxTabulated is the most variables for which a truth table is written out.
const maxTabulated = 12

// A formula is some terms as Boolean functions of the same variables. Each
// variable stands for the union of some fingerprints, or for one set of another kind.
type formula struct {
	variables [][]hllset.Set
	selectors []hllset.Selector
}

// reduce restates terms over as few fingerprints as it can. The fewer there
// are, the better the estimate, and what the algebra settles needs no estimate.
func reduce(terms ...*Term) ([]hllset.Set, []hllset.Selector, error) {
	var leaves []*Term
	for _, t := range terms {
		leaves = t.appendLeaves(leaves)
	}
	seed := leaves[0].sets[0].Seed()
	for _, l := range leaves {
		for _, set := range l.sets {
			if set.Seed() != seed {
				return nil, nil, &hllset.SeedError{A: seed, B: set.Seed()}
			}
		}
	}
	// Splitting the leaves into the sets they share keeps the most knowledge, but
	// overlapping unions can split into many more pieces than there are leaves.
	groups, inLeaf := sharedGroups(leaves)
	f := newFormula(terms, groups, inLeaf)
	if f == nil || len(f.variables) > hllset.MaxFit {
		groups, inLeaf = wholeLeaves(groups, inLeaf)
		if whole := newFormula(terms, groups, inLeaf); f == nil || whole != nil && len(whole.variables) < len(f.variables) {
			f = whole
		}
	}
	if f == nil {
		return nil, nil, fmt.Errorf("%w: it tells %d sets apart, and at most %d can be (a union of any number counts as one)",
			hllset.ErrTooCostly, len(groups), hllset.MaxOperands)
	}
	sets := make([]hllset.Set, len(f.variables))
	for i, group := range f.variables {
		var err error
		if sets[i] = group[0]; len(group) > 1 {
			sets[i], err = unionOf(group)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return sets, f.selectors, nil
}

// isPlain reports whether a set can be ORed with others.
func isPlain(set hllset.Set) bool {
	_, plain := set.(*hllset.Fingerprint)
	return plain
}

func unionOf(plain []hllset.Set) (*hllset.Fingerprint, error) {
	fingerprints := make([]*hllset.Fingerprint, len(plain))
	for i, set := range plain {
		fingerprints[i], _ = set.(*hllset.Fingerprint)
	}
	return hllset.Union(fingerprints...)
}

func (t *Term) appendLeaves(leaves []*Term) []*Term {
	if t.isLeaf() {
		return append(leaves, t)
	}
	for _, part := range t.parts {
		leaves = part.appendLeaves(leaves)
	}
	return leaves
}

// sharedGroups groups the sets that stand in just the same leaves, and lists
// the groups of each leaf.
func sharedGroups(leaves []*Term) (groups [][]hllset.Set, inLeaf [][]int) {
	var order []hllset.Set
	places := make(map[hllset.Set][]int)
	for i, l := range leaves {
		for _, set := range l.sets {
			at := places[set]
			if at == nil {
				order = append(order, set)
			}
			if at == nil || at[len(at)-1] != i {
				places[set] = append(at, i)
			}
		}
	}
	inLeaf = make([][]int, len(leaves))
	index := make(map[string]int)
	for _, set := range order {
		key := listKey(places[set])
		g, known := index[key]
		if !known || !isPlain(set) {
			if g, groups = len(groups), append(groups, nil); isPlain(set) {
				index[key] = g
			}
			for _, i := range places[set] {
				inLeaf[i] = append(inLeaf[i], g)
			}
		}
		groups[g] = append(groups[g], set)
	}
	return groups, inLeaf
}

// wholeLeaves regroups the result of sharedGroups into one group for each distinct leaf.
func wholeLeaves(pieces [][]hllset.Set, piecesOf [][]int) (groups [][]hllset.Set, inLeaf [][]int) {
	index := make(map[string]int)
	groupOf := func(list []int) int {
		key := listKey(list)
		if _, known := index[key]; !known {
			var group []hllset.Set
			for _, piece := range list {
				group = append(group, pieces[piece]...)
			}
			index[key], groups = len(groups), append(groups, group)
		}
		return index[key]
	}
	for _, list := range piecesOf {
		var plain, own []int
		for _, piece := range list {
			if isPlain(pieces[piece][0]) {
				plain = append(plain, piece)
			} else {
				own = append(own, groupOf([]int{piece}))
			}
		}
		if plain != nil {
			own = append(own, groupOf(plain))
		}
		inLeaf = append(inLeaf, own)
	}
	return groups, inLeaf
}

func listKey(list []int) string {
	var key []byte
	for _, n := range list {
		key = binary.AppendUvarint(key, uint64(n))
	}
	return string(key)
}

// newFormula returns the terms over the given variables, or nil if those are too many.
func newFormula(terms []*Term, variables [][]hllset.Set, inLeaf [][]int) *formula {
	if len(variables) > hllset.MaxOperands {
		return nil
	}
	f := &formula{variables: slices.Clone(variables)}
	for _, t := range terms {
		f.selectors = append(f.selectors, t.selector(&inLeaf))
	}
	if len(variables) <= maxTabulated {
		f.simplify()
	}
	return f
}

// selector compiles a term, taking each leaf's variables off the front of inLeaf.
func (t *Term) selector(inLeaf *[][]int) hllset.Selector {
	if t.isLeaf() {
		var mask uint64
		for _, v := range (*inLeaf)[0] {
			mask |= 1 << v
		}
		*inLeaf = (*inLeaf)[1:]
		return func(members uint64) bool { return members&mask != 0 }
	}
	parts := make([]hllset.Selector, len(t.parts))
	for i, part := range t.parts {
		parts[i] = part.selector(inLeaf)
	}
	return func(members uint64) bool { return t.fold(func(part int) bool { return parts[part](members) }) }
}

// simplify drops the variables that never matter, and joins those that matter
// only through their union.
func (f *formula) simplify() {
	table := make([]uint64, 1<<len(f.variables)) // bit i of an entry is the answer of term i
	for members := range table {
		for i, selected := range f.selectors {
			if selected(uint64(members)) {
				table[members] |= 1 << i
			}
		}
	}
	// sameIf reports whether no answer changes when the variables in from, where
	// any is set, are replaced by those in to.
	sameIf := func(from, to int) bool {
		for members, answer := range table {
			if members&from != 0 && table[members&^from|to] != answer {
				return false
			}
		}
		return true
	}
	for v := len(f.variables) - 1; v >= 0; v-- {
		needless := sameIf(1<<v, 0)
		for into := 0; into < v && !needless; into++ {
			if needless = isPlain(f.variables[v][0]) && isPlain(f.variables[into][0]) && sameIf(1<<v, 1<<into); needless {
				f.variables[into] = slices.Concat(f.variables[into], f.variables[v])
			}
		}
		if needless {
			f.variables = slices.Delete(f.variables, v, v+1)
			for members := range len(table) / 2 {
				table[members] = table[members>>v<<(v+1)|members&(1<<v-1)]
			}
			table = table[:len(table)/2]
		}
	}
	for i := range f.selectors {
		f.selectors[i] = func(members uint64) bool { return table[members]>>i&1 != 0 }
	}
}
