package countmin

import (
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/internal/frame"
)

const summaryLetter = 'S'

// Summary tells in a few bytes for each writer which additions l has. Two copies of a ledger are equal if their
// summaries are. It returns nil for a ledger without deltas, whose readers may know no summaries either.
func (l *Ledger) Summary() []byte {
	if !l.hasDeltas {
		return nil
	}
	out := frame.Append(l.appendMarks(frame.Start(summaryLetter)), uint64(len(l.tables)))
	for _, writer := range slices.Sorted(maps.Keys(l.tables)) {
		t := l.tables[writer]
		out = frame.Append(appendBytes(out, []byte(writer)), t.version, uint64(len(t.ahead)))
		for _, a := range t.ahead {
			out = frame.Append(out, a.version)
		}
	}
	return frame.Finish(out)
}

// Since returns a delta of the additions that l has, and that the copy of some [Ledger.Summary] lacks.
// If that copy lacks a fold, or more than the latest few hundred additions of a writer, it returns l.
func (l *Ledger) Since(summary []byte) (*Ledger, error) {
	r := frame.Open(summary, summaryLetter, "summary of a Count-Min ledger")
	theirs := &Ledger{folded: readMarks(r)}
	versions := make(map[string]uint64)
	for range r.Int(r.Left()) {
		writer := string(readBytes(r))
		versions[writer] = r.Number()
		for range r.Int(r.Left()) {
			r.Number() // Additions that are ahead are rare, and to send one again does no harm.
		}
	}
	if err := r.Close(); err != nil {
		return nil, err
	}

	// A fold goes with the whole ledger, so that its marks and its table stay together.
	if !theirs.hasMarksOf(l) {
		return l, nil
	}
	delta := &Ledger{tables: make(map[string]table), hasDeltas: true}
	for writer, t := range l.tables {
		if t.latest() <= versions[writer] || theirs.isFolded(writer) {
			continue
		}
		additions, hasAll := t.since(versions[writer])
		if !hasAll {
			return l, nil
		}
		delta.tables[writer] = table{ahead: additions}
	}
	return delta, nil
}
