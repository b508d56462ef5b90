package countmin

import (
	"fmt"
	"maps"
)

// Remembered is how many of a writer's latest requests a ledger recognises if they are sent again.
const Remembered = 256

// A Ledger keeps one table for each writer, which alone adds to it, and numbers its additions. A merge takes
// each addition once and whole, so ledgers merge in any order and any number of times. A ledger never changes,
// and the zero value is empty.
//
// This is a grow-only counter with a vector of versions. It spreads by deltas, which are ledgers
// themselves (Almeida, Shoker and Baquero, "Delta State Replicated Data Types", 2018).
type Ledger struct {
	tables map[string]table
	// folded has, by node, the first generation of its names whose table has not been folded into another.
	folded map[string]uint64
	// hasDeltas says that a delta or a fold has gone into the ledger, whose first encoding can hold neither.
	hasDeltas bool
}

// Delta returns a ledger of just one addition by a writer, whose size does not depend on that of the table.
// The writer must merge it into l and store that before anyone else sees it, and before its next addition.
// A request that is not 0, and is among the writer's latest, adds nothing again: the result is then l.
func (l *Ledger) Delta(writer string, request uint64, counts *Sketch) (*Ledger, error) {
	if l.isFolded(writer) {
		return nil, fmt.Errorf("the counts of %s have been folded into another table, as those of a node that has left, "+
			"so it can add no more: empty its directory, and have it join as a new node", writer)
	}
	t := l.tables[writer]
	if t.hasRequest(request) {
		return l, nil
	}
	if t.sketch != nil {
		if err := t.sketch.fits(counts); err != nil {
			return nil, err
		}
	}

	added := &addition{version: t.latest() + 1, request: request, counts: counts.encodeCompact()}
	return &Ledger{tables: map[string]table{writer: {ahead: []*addition{added}}}, hasDeltas: true}, nil
}

// Add is [Ledger.Delta] for readers that know no deltas. It returns a ledger of the writer's
// whole table, and of no other unless l has had deltas already.
func (l *Ledger) Add(writer string, request uint64, counts *Sketch) (*Ledger, error) {
	delta, err := l.Delta(writer, request, counts)
	if err != nil {
		return nil, err
	}
	if l.hasDeltas {
		return Merge(l, delta), nil // A table that has taken in others must not travel without their marks.
	}
	whole := l.tables[writer].merge(delta.tables[writer])
	return &Ledger{tables: map[string]table{writer: whole}}, nil
}

// WriterOf returns a writer that has a request among its latest.
func (l *Ledger) WriterOf(request uint64) (writer string, found bool) {
	for writer, t := range l.tables {
		if t.hasRequest(request) {
			return writer, true
		}
	}
	return "", false
}

// Merge returns the ledger of every addition and every fold in some ledgers.
func Merge(ledgers ...*Ledger) *Ledger {
	merged := &Ledger{tables: make(map[string]table), folded: make(map[string]uint64)}
	for _, l := range ledgers {
		merged.hasDeltas = merged.hasDeltas || l.hasDeltas
		for node, open := range l.folded {
			merged.folded[node] = max(merged.folded[node], open)
		}
		for writer, t := range l.tables {
			merged.tables[writer] = merged.tables[writer].merge(t)
		}
	}
	maps.DeleteFunc(merged.tables, func(writer string, _ table) bool { return merged.isFolded(writer) })
	return merged
}

// Covers reports whether merging o into l would change nothing.
func (l *Ledger) Covers(o *Ledger) bool {
	for writer, t := range o.tables {
		if !l.isFolded(writer) && !l.tables[writer].covers(t) {
			return false
		}
	}
	return l.hasMarksOf(o) && (l.hasDeltas || !o.hasDeltas)
}

// Sketches returns sketches whose [Sum] has all counts: each writer's table, and any addition that has come early.
func (l *Ledger) Sketches() (sketches []*Sketch) {
	for _, t := range l.tables {
		sketches = append(sketches, t.sketches()...)
	}
	return sketches
}

// Sum returns the sum of a sketch, such as an empty one, and all the counts of l. Unlike the
// function [Sum] it copies no table: the result adds up a counter when it is asked for that.
func (l *Ledger) Sum(start *Sketch) (*Sketch, error) {
	sum := newSketch(start.seed, start.spec, start.total, *start.flat())
	for _, s := range l.Sketches() {
		if err := sum.fits(s); err != nil {
			return nil, err
		}
		sum.total = plus(sum.total, s.total)
		sum.layers = append(sum.layers, s.layers...)
	}
	return sum, nil
}

// MemorySize returns about how many bytes of memory l takes.
func (l *Ledger) MemorySize() int {
	const markBytes = 64
	size := markBytes * len(l.folded)
	for _, t := range l.tables {
		size += t.memorySize()
	}
	return size
}
