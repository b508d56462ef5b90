package write

import (
	"context"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
)

// The reasons for which one [Addition], or a merge, is refused. A door puts them in its own words.
var (
	ErrMissing     = api.Errorf(api.NotFound, "there is no such set")
	ErrWrongKind   = api.Errorf(api.Invalid, "the set lacks the sketch that this needs, or is a view")
	ErrNotInteger  = api.Errorf(api.Invalid, "the set counts ranges, so each token must be a whole number of 64 bits")
	ErrSizesDiffer = api.Errorf(api.Invalid, "the Count-Min sketches differ in size")
)

// An Addition is a few values for one set, with a question about them, as in one PFADD, BF.ADD or CMS.INCRBY.
type Addition struct {
	Set string
	// Values may be overwritten, as they are normalised.
	Values [][]byte
	// Increments has one for each value, if the question is [AskTotal].
	Increments []uint64
	Question   Question
	// Shape is that of the set which is made, if it is missing. Nil makes none.
	Shape *api.Shape
	// Expires, if not zero, is a time of expiry that the caller is to give the set next. A set that the
	// addition makes may get it at once, which spares a round of Raft. HasExpiry then says so.
	Expires time.Time

	// Outcome is filled in by [Writer.AddBatch].
	Outcome
}

// A Question is what an [Addition] wants to know of its values.
type Question int

// The questions. At one node the last two are answered as if additions came one after another.
const (
	// AskChanged asks whether any value lights a cell that this node has not seen lit.
	AskChanged Question = iota
	// AskNew asks whether each value is new to the set's Bloom filter.
	AskNew
	// AskTotal asks for the count of each value, after its increment.
	AskTotal
)

// An Outcome is what became of an [Addition].
type Outcome struct {
	// Refusal says why nothing of it was written, if so.
	Refusal error
	// Created says that it found its set missing, and made it. HasExpiry says that it made it with its Expires.
	Created, HasExpiry bool
	// Changed answers [AskChanged].
	Changed bool
	// Answers has one for each value: for [AskNew] one of [Known], [Fresh] and [Full], and for [AskTotal] the count.
	Answers []int64
}

// The answers to [AskNew].
const (
	Known = 0
	Fresh = 1
	// Full says that the value was left out, since the filter has no room and may not grow.
	Full = -1
)

// AddBatch makes one quorum write of the first of many small additions, in their order, and fills in their outcomes. It returns
// how many those are: all, unless the companions of their sets would take too much memory together. An error holds for each of them.
func (w *Writer) AddBatch(ctx context.Context, caller access.Caller, additions []Addition) (count int, err error) {
	b := &batch{additions: additions}
	done, err := w.run(ctx, request{
		caller: caller,
		// The source makes the missing sets, each in the shape of its own addition.
		policy:         api.Policy{UpdateOnly: true},
		shape:          &api.Shape{},
		source:         b.sketch,
		isRepeatable:   true,
		skipsEstimates: true,
	})
	if err != nil {
		return len(b.additions), err
	}

	// Steering may have refused all that the batch had for a window.
	for _, skipped := range done.Skipped {
		for i := range b.additions {
			if b.additions[i].Set == skipped.Name {
				b.additions[i].Refusal = api.Errorf(api.Invalid, "%s", skipped.Reason)
			}
		}
	}
	return len(b.additions), nil
}
