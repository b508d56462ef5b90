package query

import (
	"context"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/allowance"
)

// A Scanner is a [Source] whose sets need not fit in memory together. An engine
// loads them one at a time, and holds only what its answer needs.
type Scanner interface {
	// Matching returns the sorted names of the sets that match a pattern of package expr. Unlike
	// [Source.Names], it need not try every name.
	Matching(pattern string) []string
	// Scan does all that [Source.Load] does for the named sets together, such as bringing them up
	// to date. The function that it returns then loads the set at an index of names, in any order.
	Scan(ctx context.Context, names []string, parts Parts) (load func(i int) (bundle.Set, error), err error)
}

// What a query is taken to hold for each set, in bytes, beside sketches.
const (
	// nameMemory is for finding a set, even one that is never held.
	nameMemory = 100
	// rowMemory is for a row of a result that has a set's name and a few estimates, with its JSON.
	rowMemory = 400
	// operandMemory is for an operand that is bound in a term.
	operandMemory = 1000
)

// A scan loads some sets one at a time. It lasts as long as its source.
type scan struct {
	// names are sorted.
	names  []string
	loadAt func(i int) (bundle.Set, error)
}

// newScan prepares to load sets of some sorted names. A source that is no [Scanner] loads them all at once.
func newScan(ctx context.Context, src Source, names []string, parts Parts) (*scan, error) {
	if scanner, canScan := src.(Scanner); canScan {
		loadAt, err := scanner.Scan(ctx, names, parts)
		return &scan{names: names, loadAt: loadAt}, err
	}
	sets, err := src.Load(ctx, names, parts)
	return &scan{names: names, loadAt: func(i int) (bundle.Set, error) { return sets[i], nil }}, err
}

// load returns the set of one of the scan's names.
func (s *scan) load(name string) (bundle.Set, error) {
	at, _ := slices.BinarySearch(s.names, name)
	return s.loadAt(at)
}

// visitSets passes the sets of some sorted names to visit, one at a time.
func visitSets(ctx context.Context, src Source, names []string, parts Parts, visit func(bundle.Set) error) error {
	sets, err := newScan(ctx, src, names, parts)
	if err != nil {
		return err
	}
	for i := range names {
		set, err := sets.loadAt(i)
		if err != nil {
			return err
		}
		if err := visit(set); err != nil {
			return err
		}
	}
	return nil
}

// readSelected calls use with the names of the selected sets, and an allowance that has counted those.
// As with [Engine.Read], use may be called again.
func (e *Engine) readSelected(ctx context.Context, s api.Selection, use func(Source, []string, *allowance.Allowance) error) error {
	return e.read(ctx, s.Read, func(src Source) error {
		names, err := selected(src, s.Pattern)
		if err != nil {
			return err
		}
		held := allowance.New(e.MaxMemory)
		if err := held.Hold(len(names) * nameMemory); err != nil {
			return err
		}
		return use(src, names, held)
	})
}

// tokensOnly returns a set without its epochs and its snapshots, which an estimate of the whole does not need.
func tokensOnly(set bundle.Set) bundle.Set {
	set.Window = nil
	set.Snapshots = nil
	return set
}
