package countmin

// A fold moves the counts of writers that will add no more into another table, and leaves a mark of a few bytes
// for their node. The marks and that table always travel in one ledger, and a merge drops whatever a mark
// covers. So a copy of a folded table counts for nothing, however late it comes.

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// everyGeneration marks a node whose tables are all folded.
const everyGeneration = math.MaxUint64

// splitWriter parses a writer's name, which is NODE for generation 0, or NODE.GENERATION.
func splitWriter(writer string) (node string, generation uint64) {
	node, number, hasNumber := strings.Cut(writer, ".")
	if !hasNumber {
		return writer, 0
	}
	generation, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		return writer, 0
	}
	return node, generation
}

func (l *Ledger) isFolded(writer string) bool {
	node, generation := splitWriter(writer)
	return generation < l.folded[node]
}

// hasMarksOf reports whether every table that is folded in o is so in l.
func (l *Ledger) hasMarksOf(o *Ledger) bool {
	for node, open := range o.folded {
		if l.folded[node] < open {
			return false
		}
	}
	return true
}

// Nodes returns, in order, the nodes that have tables. A node first writes under its own name. Whenever it
// may have lost some of its additions, it goes on as the writer NODE.1, then NODE.2, and so on.
func (l *Ledger) Nodes() []string {
	var nodes []string
	for writer := range l.tables {
		node, _ := splitWriter(writer)
		nodes = append(nodes, node)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// HasEarlierNames reports whether a writer's node has tables under earlier names.
func (l *Ledger) HasEarlierNames(writer string) bool {
	node, generation := splitWriter(writer)
	for other := range l.tables {
		otherNode, otherGeneration := splitWriter(other)
		if otherNode == node && otherGeneration < generation {
			return true
		}
	}
	return false
}

// FoldEarlierNames returns a delta that moves the counts of a writer's earlier names into its own table.
// It is an addition of that writer's, as of [Ledger.Delta]. Any count of those names that l lacks is lost.
func (l *Ledger) FoldEarlierNames(writer string) (*Ledger, error) {
	node, generation := splitWriter(writer)
	delta, sources, err := l.fold(writer, l.tables[writer].latest()+1, map[string]uint64{node: generation})
	if err != nil {
		return nil, err
	}

	// The node may still be sent one of their requests again.
	t := delta.tables[writer]
	for _, source := range sources {
		t.requests = latestRequests(t.requests, source.requests)
	}
	delta.tables[writer] = t
	return delta, nil
}

// FoldNodes returns a delta that moves the counts of some nodes into the table of an archive, to which
// nobody adds otherwise. Any count of those nodes that l lacks is lost.
//
// Several nodes may fold at once, and the archive of the highest version replaces the others. So no two folds
// may have the same version, and each must take in every node that one of a lower version may have.
func (l *Ledger) FoldNodes(nodes []string, archive string, version uint64) (*Ledger, error) {
	marks := make(map[string]uint64)
	for _, node := range nodes {
		marks[node] = everyGeneration
	}
	// The archive has the counts of earlier folds too, so it needs their marks.
	for node, open := range l.folded {
		if open == everyGeneration {
			marks[node] = open
		}
	}
	delta, _, err := l.fold(archive, version, marks)
	return delta, err
}

// Version returns the number of a writer's latest addition, or 0.
func (l *Ledger) Version(writer string) uint64 { return l.tables[writer].latest() }

// fold returns a ledger of some marks, and of a writer's table with all that they cover.
// It also returns the tables that went into that, the writer's own last.
func (l *Ledger) fold(into string, version uint64, marks map[string]uint64) (delta *Ledger, sources []table, err error) {
	delta = &Ledger{folded: marks, hasDeltas: true}
	for _, writer := range slices.Sorted(maps.Keys(l.tables)) {
		if delta.isFolded(writer) {
			sources = append(sources, l.tables[writer])
		}
	}
	sources = append(sources, l.tables[into])

	var sketches []*Sketch
	for _, source := range sources {
		sketches = append(sketches, source.sketches()...)
	}
	sum, err := Sum(sketches...)
	if err != nil {
		return nil, nil, err
	}
	delta.tables = map[string]table{into: {version: version, sketch: sum}}
	return delta, sources, nil
}
