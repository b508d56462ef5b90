package countmin

import (
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/internal/frame"
)

// A ledger has two encodings. It keeps the first for as long as that can hold it, since older nodes know no other.
const (
	wholeLetter  = 'L'
	deltasLetter = 'D'
)

// Encode returns l in a versioned, checksummed form.
func (l *Ledger) Encode() []byte {
	out := frame.Start(wholeLetter)
	if l.hasDeltas {
		out = l.appendMarks(frame.Start(deltasLetter))
	}

	out = frame.Append(out, uint64(len(l.tables)))
	for _, writer := range slices.Sorted(maps.Keys(l.tables)) {
		t := l.tables[writer]
		out = appendBytes(out, []byte(writer))
		out = frame.Append(frame.Append(out, t.version, uint64(len(t.requests))), t.requests...)
		if l.hasDeltas {
			out = t.appendCounts(out)
		} else {
			out = appendBytes(out, t.sketch.Encode())
		}
	}
	return frame.Finish(out)
}

func (l *Ledger) appendMarks(out []byte) []byte {
	out = frame.Append(out, uint64(len(l.folded)))
	for _, node := range slices.Sorted(maps.Keys(l.folded)) {
		out = frame.Append(appendBytes(out, []byte(node)), l.folded[node])
	}
	return out
}

// appendCounts appends the sum, if there is one, and the additions that are ahead.
func (t table) appendCounts(out []byte) []byte {
	if t.version > 0 {
		out = appendBytes(out, t.sketch.encodeCompact())
	}
	out = frame.Append(out, uint64(len(t.ahead)))
	for _, a := range t.ahead {
		out = appendBytes(frame.Append(out, a.version, a.request), a.counts)
	}
	return out
}

func appendBytes(out, data []byte) []byte {
	return append(frame.Append(out, uint64(len(data))), data...)
}

// DecodeLedger reads what [Ledger.Encode] wrote.
func DecodeLedger(data []byte) (*Ledger, error) {
	l := &Ledger{tables: make(map[string]table), hasDeltas: len(data) > 0 && data[0] == deltasLetter}
	letter := byte(wholeLetter)
	if l.hasDeltas {
		letter = deltasLetter
	}
	r := frame.Open(data, letter, "Count-Min ledger")
	if l.hasDeltas {
		l.folded = readMarks(r)
	}

	for range r.Int(r.Left()) {
		writer := string(readBytes(r))
		t := table{version: r.Number(), requests: make([]uint64, r.Int(Remembered))}
		for i := range t.requests {
			t.requests[i] = r.Number()
		}
		if l.hasDeltas {
			t.readCounts(r)
		} else {
			t.sketch = readSketch(r, Decode)
		}
		if !r.Check(t.latest() > 0 && !l.isFolded(writer)) {
			break
		}
		l.tables[writer] = t
	}
	if err := r.Close(); err != nil {
		return nil, err
	}
	return l, nil
}

func readMarks(r *frame.Reader) map[string]uint64 {
	marks := make(map[string]uint64)
	for range r.Int(r.Left()) {
		node := string(readBytes(r))
		marks[node] = r.Number()
	}
	return marks
}

func (t *table) readCounts(r *frame.Reader) {
	if t.version > 0 {
		t.sketch = readSketch(r, decodeCompact)
	}
	for range r.Int(r.Left()) {
		a := &addition{version: r.Number(), request: r.Number(), counts: slices.Clone(readBytes(r))}
		_, err := decodeCompact(a.counts)
		if !r.Check(err == nil && a.version > t.latest()) {
			return
		}
		t.ahead = append(t.ahead, a)
	}
}

func readSketch(r *frame.Reader, decode func([]byte) (*Sketch, error)) *Sketch {
	s, err := decode(readBytes(r))
	r.Check(err == nil)
	return s
}

func readBytes(r *frame.Reader) []byte { return r.Bytes(r.Int(r.Left())) }
