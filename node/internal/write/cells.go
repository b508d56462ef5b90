package write

import (
	"context"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/node/internal/keyring"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
)

// maxCellValues is the most values of one set that travel as cells. More take less room as a fingerprint.
const maxCellValues = 4096

// A cellList is the part of a write that travels as single cells. The zero value is empty.
//
// Cells are made for a set as the catalog has it, so they need no plan. If it is folded meanwhile, each node folds them.
type cellList struct {
	writes []gossip.CellWrite
	// sets are those that get the cells, and spans has one for each of their additions.
	sets  []*batchSet
	spans []cellSpan

	// probers hash under the seeds of the set current, and blanks are its writes without their cells.
	current *consensus.Set
	probers []*hllset.Prober
	blanks  []gossip.CellWrite
}

// A cellSpan is where in writes an addition has its cells under the first seed of its set.
type cellSpan struct {
	addition   *Addition
	set        *batchSet
	first, end int
}

// takesCells reports whether a set's values can travel as cells. Companions and steering need whole sketches.
func (s *batchSet) takesCells() bool {
	isSteered := s.entry.Window != nil && s.entry.Window.Steering != nil
	return s.values <= maxCellValues && s.entry.Companions == nil && !isSteered
}

// add takes in the cells of an addition's tokens, under each seed of its set.
func (l *cellList) add(keys *keyring.Keyring, set *batchSet, addition *Addition, tokens [][]byte) error {
	if set.entry != l.current {
		if err := l.turnTo(keys, set.entry); err != nil {
			return err
		}
	}
	if !set.hasCells {
		set.hasCells = true
		l.sets = append(l.sets, set)
	}
	l.spans = append(l.spans, cellSpan{addition, set, len(l.writes), len(l.writes) + len(tokens)})

	for i, prober := range l.probers {
		for _, token := range tokens {
			l.writes = append(l.writes, l.blanks[i])
			l.writes[len(l.writes)-1].Cell, _ = prober.Probe(token)
		}
	}
	return nil
}

// turnTo makes a set the current one. Most sets of a batch have the same seeds, and so keep the probers.
func (l *cellList) turnTo(keys *keyring.Keyring, set *consensus.Set) error {
	last := l.current
	if last == nil || last.Levels != set.Levels || !slices.Equal(last.Lanes, set.Lanes) {
		probers, err := keys.Probers(set)
		if err != nil {
			return err
		}
		l.probers = probers
	}
	l.current = set

	_, segment := set.Segments()
	l.blanks = l.blanks[:0]
	for _, seed := range set.Lanes {
		l.blanks = append(l.blanks, gossip.CellWrite{
			Key:    sketches.FingerprintKey(*set, segment, seed),
			Params: hllset.Params{P: seed.P, Levels: set.Levels},
		})
	}
	return nil
}

// answer tells each addition whether it was the first to light some cell. The replica has marked those that it lacked.
func (l *cellList) answer() {
	for _, span := range l.spans {
		for _, write := range l.writes[span.first:span.end] {
			if write.New && span.set.lit.add(write.Cell) {
				span.addition.Changed = true
			}
		}
	}
}

// sendCells stores the write's cells at a majority, and answers their additions.
func (w *write) sendCells(ctx context.Context) error {
	if err := w.replica.AddCells(ctx, w.cells.writes); err != nil {
		return errOutcomeUnknown(err, adviceToRepeat)
	}
	// Cells that a majority has already make no round trip, which the catalog that the answers rest on may need.
	if err := w.catalog.Confirm(ctx); err != nil {
		return errOutcomeUnknown(err, adviceToRepeat)
	}
	w.cells.answer()
	return nil
}

// A cellSet holds its first few cells in place, since most sets of a batch get no more. The zero value is empty.
type cellSet struct {
	few  [12]hllset.Cell
	nFew int
	rest map[hllset.Cell]bool
}

// add reports whether the cell is new.
func (c *cellSet) add(cell hllset.Cell) bool {
	if slices.Contains(c.few[:c.nFew], cell) || c.rest[cell] {
		return false
	}
	if c.nFew < len(c.few) {
		c.few[c.nFew] = cell
		c.nFew++
		return true
	}
	if c.rest == nil {
		c.rest = make(map[hllset.Cell]bool)
	}
	c.rest[cell] = true
	return true
}
