package consensus

// The iterators in this file show the sets as they were at the call, however long the caller takes over them.

import (
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/hllset/expr"
)

// Set returns the set of a name.
func (c *Catalog) Set(name string) (Set, bool) { return c.current().sets.get(name) }

// SetByID returns the set of an id.
func (c *Catalog) SetByID(id uint64) (Set, bool) { return c.current().sets.withID(id).set() }

// SetsNamed returns the set of each name, all as of one index. One that is missing has the id 0.
func (c *Catalog) SetsNamed(names []string) []Set {
	table := c.current().sets
	sets := make([]Set, len(names))
	for i, name := range names {
		sets[i], _ = table.get(name)
	}
	return sets
}

// SetCount returns the number of sets.
func (c *Catalog) SetCount() int { return c.current().sets.count }

// Sets returns the sets whose names match. It tries every name, which [Catalog.SetsMatching] need not.
func (c *Catalog) Sets(match func(name string) bool) []Set {
	var sets []Set
	for row := range c.current().sets.fromName("") {
		if match(row.name) {
			set, _ := row.set()
			sets = append(sets, set)
		}
	}
	return sets
}

// Names returns the sorted names of the sets that match.
func (c *Catalog) Names(match func(name string) bool) []string {
	names := []string{}
	for row := range c.current().sets.fromName("") {
		if match(row.name) {
			names = append(names, row.name)
		}
	}
	return names
}

// SetsMatching returns the sets whose names match a pattern of [expr.Match], in the order of their names.
// It looks only at the names that begin as the pattern does, up to its first special character.
func (c *Catalog) SetsMatching(pattern string) iter.Seq[Set] {
	return c.current().sets.matching(pattern)
}

func (t *setTable) matching(pattern string) iter.Seq[Set] {
	prefix := pattern
	if special := strings.IndexAny(pattern, `*?\`); special >= 0 {
		prefix = pattern[:special]
	}
	return setsOf(func(yield func(*setRow) bool) {
		for row := range t.fromName(prefix) {
			if !strings.HasPrefix(row.name, prefix) {
				return
			}
			if expr.Match(pattern, row.name) && !yield(row) {
				return
			}
		}
	})
}

// SetsFrom returns the sets from a position on, each with its own, in the order of their positions.
//
// A position is a hash of the name, below 2^52, and is the same at every node. So a scan that is made in
// pieces meets each name that exists throughout just once. Now and then several names have the same position.
func (c *Catalog) SetsFrom(position uint64) iter.Seq2[uint64, Set] {
	byHash := c.current().sets.byHash
	return func(yield func(uint64, Set) bool) {
		byHash.AscendGreaterOrEqual(numberedRow{number: position}, func(item numberedRow) bool {
			set, _ := item.row.set()
			return yield(item.number, set)
		})
	}
}

// EvolvingSets returns the sets that can lose tokens: windows, and sets with removals. It begins
// at a random one, so that a caller who has time for only some gets to all in the end.
func (c *Catalog) EvolvingSets() iter.Seq[Set] {
	evolving := c.current().sets.evolving
	lowest, _ := evolving.Min()
	highest, _ := evolving.Max()
	start := numberedRow{number: lowest.number + rand.Uint64N(highest.number-lowest.number+1)}

	return setsOf(func(yield func(*setRow) bool) {
		goesOn := true
		visit := func(item numberedRow) bool {
			goesOn = yield(item.row)
			return goesOn
		}
		evolving.AscendGreaterOrEqual(start, visit)
		if goesOn {
			evolving.AscendLessThan(start, visit)
		}
	})
}

// Evolving returns all of [Catalog.EvolvingSets] at once.
func (c *Catalog) Evolving() (sets []Set) { return slices.Collect(c.EvolvingSets()) }

// DueSets returns the sets that have expired by a moment, or whose epoch has ended, those due longest first.
func (c *Catalog) DueSets(now time.Time) iter.Seq[Set] {
	byDeadline := c.current().sets.byDeadline
	last := momentOf(now)
	return setsOf(func(yield func(*setRow) bool) {
		byDeadline.Ascend(func(row *setRow) bool { return row.deadline().compare(last) <= 0 && yield(row) })
	})
}

// Due returns all of [Catalog.DueSets] at once.
func (c *Catalog) Due(now time.Time) (sets []Set) { return slices.Collect(c.DueSets(now)) }

// NextDue returns when a set is next due, or the zero time.
func (c *Catalog) NextDue() (next time.Time) {
	row, found := c.current().sets.byDeadline.Min()
	if !found {
		return time.Time{}
	}
	return row.deadline().time()
}
