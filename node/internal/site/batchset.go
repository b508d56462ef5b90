package site

import (
	"context"
	"math"
	"strconv"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/query"
	"github.com/hllmesh/hllmesh/seeds"
)

// HasFilter reports whether a set has a Bloom filter.
func HasFilter(set consensus.Set) bool {
	return set.Companions != nil && set.Companions.Sizes.Bloom != bloom.Spec{}
}

// HasCounts reports whether a set has a Count-Min sketch.
func HasCounts(set consensus.Set) bool {
	return set.Companions != nil && set.Companions.Sizes.CountMin != countmin.Spec{}
}

// A batchSet is one set as the additions of a batch have left it so far.
type batchSet struct {
	// name is the one that the additions give. The entry may have been renamed since.
	name  string
	entry consensus.Set
	isNew bool

	// These are set by the first addition.
	builder       *bundle.Builder
	prober        *hllset.Prober
	companionSeed seeds.Seed
	// lit has the cells that are new to the set, the first few in few.
	few  [4]hllset.Cell
	nFew int
	lit  map[hllset.Cell]struct{}

	// isAsked says that some addition asks about the companions, which held then has as they were before the batch.
	isAsked bool
	held    bundle.Set
	// coming is the number of values on their way to the filter, and room how many more new ones it takes.
	coming, room int
	// added has how often the batch has added each token so far, if isAsked. Every kind of addition
	// feeds both the filter and the counts, so later answers must allow for all of them.
	added map[string]uint64
}

// expect notes what an addition will need of the set.
func (set *batchSet) expect(addition Addition) {
	if addition.Question == AskNew && HasFilter(set.entry) || addition.Question == AskTotal && HasCounts(set.entry) {
		set.isAsked = true
	}
	if addition.Question == AskNew {
		set.coming += len(addition.Values)
	}
}

// makeRoom gives a Bloom filter that may grow the layers for the values that are coming.
// For one that may not, it finds about how many more it takes.
func (set *batchSet) makeRoom(ctx context.Context, s *Site) error {
	if err := set.reload(s); err != nil || set.coming == 0 || !HasFilter(set.entry) {
		return err
	}
	held, err := s.held(set.entry, query.Companions)
	if err != nil {
		return err
	}
	spec, left := held.Bloom.Spec(), held.Bloom.Load().Room
	if !set.entry.Companions.Grows {
		set.room = int(left + math.Sqrt(float64(spec.Capacity)-left)) // the measure can be off by that much
		return nil
	}

	set.room = set.coming
	if left >= float64(set.coming) {
		return nil
	}
	err = s.grow(ctx, set.entry, spec, float64(set.coming))
	if refused(err, consensus.OverLimit) {
		set.room = int(left)
		return nil
	}
	if err != nil {
		return err
	}
	return set.reload(s)
}

// reload takes the entry as it is now. Its filter may have grown while the batch waited for its turn.
func (set *batchSet) reload(s *Site) error {
	entry, exists := s.Catalog.SetByID(set.entry.ID)
	if !exists {
		return errStale
	}
	set.entry = entry
	return nil
}

func (set *batchSet) begin(s *Site) error {
	recipe, err := s.recipeOf(set.entry)
	if err != nil {
		return err
	}
	_, last := set.entry.Segments()
	held, err := s.Replica.Get(laneKey(set.entry, last, set.entry.Lanes[0]))
	if err != nil {
		return err
	}
	fingerprint, _ := held.(*hllset.Fingerprint) // as the key says
	set.prober, err = fingerprint.Prober(recipe.Seeds[0])
	if err != nil {
		return err
	}
	if set.isAsked {
		set.added = make(map[string]uint64)
	}
	set.companionSeed = recipe.CompanionSeed
	set.builder, err = bundle.NewBuilder(recipe)
	return err
}

// add takes in the values of an addition, and answers its question. After an error none of them is taken.
func (set *batchSet) add(s *Site, addition *Addition) error {
	if addition.Question == AskNew && !HasFilter(set.entry) || addition.Question == AskTotal && !HasCounts(set.entry) {
		return ErrWrongKind
	}
	list, err := set.tokensOf(addition)
	if err != nil {
		return err
	}
	if set.builder == nil {
		if err := set.begin(s); err != nil {
			return err
		}
	}

	switch addition.Question {
	case AskNew:
		addition.Answers, err = set.addToFilter(list)
	case AskTotal:
		addition.Answers, err = set.addToCounts(list, addition.Increments)
	default:
		addition.Changed = set.light(list)
		err = set.take(list, 1)
	}
	return err
}

// take adds each token so many times.
func (set *batchSet) take(list [][]byte, times uint64) error {
	if set.isAsked {
		for _, token := range list {
			set.added[string(token)] = min(set.added[string(token)]+times, countmin.Saturated)
		}
	}
	return set.builder.Add(list, times)
}

// tokensOf returns the values as the set normalises them. Where each gets an answer, none may be left out.
func (set *batchSet) tokensOf(addition *Addition) (list [][]byte, err error) {
	if addition.Question == AskChanged {
		list, err = set.entry.Rule.Apply(tokens.Batch{Values: addition.Values})
	}
	for i := 0; addition.Question != AskChanged && i < len(addition.Values) && err == nil; i++ {
		var token []byte
		token, err = set.entry.Rule.Token(addition.Values[i])
		list = append(list, token)
	}
	if err != nil {
		return nil, AsInput(err)
	}
	if !HasCounts(set.entry) || !set.entry.Companions.Sizes.CountMin.Ranges {
		return list, nil
	}
	for _, token := range list {
		if _, err := strconv.ParseInt(string(token), 10, 64); err != nil {
			return nil, ErrNotInteger
		}
	}
	return list, nil
}

// light reports whether any token has a cell that is dark so far.
func (set *batchSet) light(list [][]byte) (changed bool) {
	for _, token := range list {
		if cell, isLit := set.prober.Probe(token); !isLit && set.noteCell(cell) {
			changed = true
		}
	}
	return changed
}

func (set *batchSet) noteCell(cell hllset.Cell) (isNew bool) {
	for _, c := range set.few[:set.nFew] {
		if c == cell {
			return false
		}
	}
	if set.nFew < len(set.few) {
		set.few[set.nFew] = cell
		set.nFew++
		return true
	}
	if set.lit == nil {
		set.lit = make(map[hllset.Cell]struct{})
	}
	before := len(set.lit)
	set.lit[cell] = struct{}{}
	return len(set.lit) > before
}

func (set *batchSet) addToFilter(list [][]byte) (answers []int64, err error) {
	holds, err := set.held.Bloom.Tester(set.companionSeed)
	if err != nil {
		return nil, err
	}
	for i, token := range list {
		_, isInBatch := set.added[string(token)]
		switch {
		case isInBatch || holds(token):
			answers = append(answers, 0)
		case set.room <= 0:
			answers = append(answers, Full)
			continue
		default:
			answers = append(answers, 1)
			set.room--
		}
		if err := set.take(list[i:i+1], 1); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

func (set *batchSet) addToCounts(list [][]byte, increments []uint64) (totals []int64, err error) {
	for i, token := range list {
		before, err := set.held.CountMin.Count(set.companionSeed, token)
		if err != nil {
			return nil, err
		}
		if err := set.take(list[i:i+1], increments[i]); err != nil {
			return nil, err
		}
		total := min(before.Value+set.added[string(token)], countmin.Saturated)
		totals = append(totals, int64(total))
	}
	return totals, nil
}
