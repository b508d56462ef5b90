package write

import (
	"context"
	"math"
	"strconv"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/query"
	"github.com/hllmesh/hllmesh/seeds"
)

// A batchSet is one set, as the additions of a batch have left it so far. It answers their questions.
type batchSet struct {
	// name is the one that the additions give. The entry may have been renamed since.
	name  string
	entry *consensus.Set
	// forbidden says why the caller may not use the name, if so.
	forbidden error
	// isNew says that the batch makes the set, and isMeasured that it has counted the memory of its companions.
	isNew, isMeasured bool
	// values is how many the batch has for it. HasCells says that they are in the write's [cellList].
	values   int
	hasCells bool

	// builder collects values that do not travel as cells. It and the next two are set by the first addition that is not refused.
	builder *bundle.Builder
	// prober tells which cell a token has, and whether that was lit before the batch.
	prober        *hllset.Prober
	companionSeed seeds.Seed
	// lit has the cells that the batch has lit so far.
	lit cellSet

	// needsCompanions says that some addition asks about the filter or the counts. The other fields are only for that case.
	needsCompanions bool
	// before is the set with its companions, as it was before the batch.
	before *bundle.Set
	// coming is the number of values on their way to the filter, and room how many more new ones that takes.
	coming, room int
	// added has how often the batch has added each token so far. Every kind of addition
	// feeds both the filter and the counts, so later answers must allow for all of them.
	added map[string]uint64
}

// canAnswer reports whether the set has the sketch that a question is about.
func (s *batchSet) canAnswer(q Question) bool {
	switch q {
	case AskNew:
		return catalog.HasFilter(*s.entry)
	case AskTotal:
		return catalog.HasCounts(*s.entry)
	}
	return true
}

// expect notes what an addition will need of the set.
func (s *batchSet) expect(addition *Addition) {
	s.values += len(addition.Values)
	if addition.Question == AskChanged || !s.canAnswer(addition.Question) {
		return
	}
	s.needsCompanions = true
	if addition.Question == AskNew {
		s.coming += len(addition.Values)
	}
}

// makeRoom gives a Bloom filter that may grow the layers for the values that are coming.
// For one that may not, it finds about how many more it takes.
func (s *batchSet) makeRoom(ctx context.Context, w *Writer) error {
	if err := s.reload(w); err != nil {
		return err
	}
	if s.coming == 0 {
		return nil
	}
	stored, err := w.loader.Local(*s.entry, query.Companions)
	if err != nil {
		return err
	}
	spec := stored.Bloom.Spec()
	left := stored.Bloom.Load().Room

	if !s.entry.Companions.Grows {
		// The filter's load is an estimate, which can be off by the root of what it holds.
		s.room = int(left + math.Sqrt(float64(spec.Capacity)-left))
		return nil
	}
	s.room = s.coming
	if left >= float64(s.coming) {
		return nil
	}
	err = w.growFilter(ctx, *s.entry, spec, float64(s.coming))
	if failure.Refused(err, consensus.OverLimit) {
		s.room = int(left)
		return nil
	}
	if err != nil {
		return err
	}
	return s.reload(w)
}

// reload takes the entry as it is now. Its filter may have grown while the batch waited for its lock.
func (s *batchSet) reload(w *Writer) error {
	entry, exists := w.catalog.SetByID(s.entry.ID)
	if !exists {
		return failure.ErrStale
	}
	s.entry = &entry
	return nil
}

// add takes in the values of an addition, and answers its question. After an error none of them is taken.
func (s *batchSet) add(w *write, addition *Addition) error {
	if !s.canAnswer(addition.Question) {
		return ErrWrongKind
	}
	list, err := s.normalise(addition)
	if err != nil {
		return failure.BlameInput(err)
	}
	if err := s.checkIntegers(list); err != nil {
		return err
	}
	if s.takesCells() {
		return w.cells.add(w.keyring, s, addition, list)
	}
	if s.builder == nil {
		if err := s.begin(w.Writer); err != nil {
			return err
		}
	}

	switch addition.Question {
	case AskNew:
		addition.Answers, err = s.addToFilter(list)
	case AskTotal:
		addition.Answers, err = s.addToCounts(list, addition.Increments)
	default:
		addition.Changed = s.lightCells(list)
		err = s.take(list, 1)
	}
	return err
}

// normalise returns the tokens of an addition's values. Where each gets an answer, none may be left out.
func (s *batchSet) normalise(addition *Addition) ([][]byte, error) {
	if addition.Question == AskChanged {
		return s.entry.Rule.Apply(tokens.Batch{Values: addition.Values})
	}
	list := make([][]byte, len(addition.Values))
	for i, value := range addition.Values {
		token, err := s.entry.Rule.Token(value)
		if err != nil {
			return nil, err
		}
		list[i] = token
	}
	return list, nil
}

// checkIntegers refuses other tokens than whole numbers, if the set counts ranges.
func (s *batchSet) checkIntegers(list [][]byte) error {
	if !catalog.HasCounts(*s.entry) || !s.entry.Companions.Sizes.CountMin.Ranges {
		return nil
	}
	for _, token := range list {
		if _, err := strconv.ParseInt(string(token), 10, 64); err != nil {
			return ErrNotInteger
		}
	}
	return nil
}

// begin gets ready for the set's first values.
func (s *batchSet) begin(w *Writer) error {
	spec, err := w.keyring.SketchSpec(*s.entry)
	if err != nil {
		return err
	}
	_, last := s.entry.Segments()
	stored, err := w.replica.Get(sketches.FingerprintKey(*s.entry, last, s.entry.Lanes[0]))
	if err != nil {
		return err
	}
	fingerprint, _ := stored.(*hllset.Fingerprint) // The key is that of a fingerprint.
	s.prober, err = fingerprint.Prober(spec.Seeds[0])
	if err != nil {
		return err
	}

	if s.needsCompanions {
		s.added = make(map[string]uint64)
	}
	s.companionSeed = spec.CompanionSeed
	s.builder, err = bundle.NewBuilder(spec)
	return err
}

// take adds each token to the batch's sketches so many times, and notes that for later answers.
func (s *batchSet) take(list [][]byte, times uint64) error {
	if s.needsCompanions {
		for _, token := range list {
			s.added[string(token)] = min(s.added[string(token)]+times, countmin.Saturated)
		}
	}
	return s.builder.Add(list, times)
}

// lightCells reports whether any token has a cell that was dark so far.
func (s *batchSet) lightCells(list [][]byte) (changed bool) {
	for _, token := range list {
		cell, wasLit := s.prober.Probe(token)
		if !wasLit && s.lit.add(cell) {
			changed = true
		}
	}
	return changed
}

func (s *batchSet) addToFilter(list [][]byte) (answers []int64, err error) {
	wasHeld, err := s.before.Bloom.Tester(s.companionSeed)
	if err != nil {
		return nil, err
	}
	for i, token := range list {
		_, isInBatch := s.added[string(token)]
		switch {
		case isInBatch || wasHeld(token):
			answers = append(answers, Known)
		case s.room <= 0:
			answers = append(answers, Full)
			continue
		default:
			answers = append(answers, Fresh)
			s.room--
		}
		if err := s.take(list[i:i+1], 1); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

func (s *batchSet) addToCounts(list [][]byte, increments []uint64) (totals []int64, err error) {
	for i, token := range list {
		before, err := s.before.CountMin.Count(s.companionSeed, token)
		if err != nil {
			return nil, err
		}
		if err := s.take(list[i:i+1], increments[i]); err != nil {
			return nil, err
		}
		total := min(before.Value+s.added[string(token)], countmin.Saturated)
		totals = append(totals, int64(total))
	}
	return totals, nil
}
