package countmin

import (
	"slices"

	"github.com/hllmesh/hllmesh/hllset/internal/frame"
	"github.com/hllmesh/hllmesh/seeds"
)

// letter marks the frame of a sketch.
const letter = 'C'

// Encode returns s in a versioned, checksummed form.
func (s *Sketch) Encode() []byte {
	length := s.spec.counters()
	out := slices.Grow(s.appendHead(frame.Start(letter)), length+pageSize)
	next := 0
	for first, p := range s.flat().pages() {
		out = appendZeros(out, first-next)
		next = min(first+pageSize, length)
		out = frame.Append(out, p[:next-first]...)
	}
	return frame.Finish(appendZeros(out, length-next))
}

// appendZeros appends so many varints of 0.
func appendZeros(out []byte, n int) []byte { return append(out, make([]byte, n)...) }

// appendHead appends all but the counters.
func (s *Sketch) appendHead(out []byte) []byte {
	tables := s.spec.counters() / s.spec.Width / s.spec.Depth
	return frame.Append(out, uint64(s.seed), uint64(s.spec.Width), uint64(s.spec.Depth), uint64(tables), s.total)
}

// readHead returns a sketch whose counters are still to be read, or nil if the reader has failed.
func readHead(r *frame.Reader) *Sketch {
	seed := seeds.ID(r.Number())
	var spec Spec
	spec.Width = r.Int(MaxCounters)
	spec.Depth = r.Int(MaxCounters)
	spec.Ranges = r.Number() > 1 // the number of tables
	total := r.Number()
	if !r.Check(spec.Validate() == nil && total <= Saturated) {
		return nil
	}
	return newSketch(seed, spec, total, newCounters(spec.counters()))
}

// Decode reads what [Sketch.Encode] wrote.
func Decode(data []byte) (*Sketch, error) {
	r := frame.Open(data, letter, "Count-Min sketch")
	s := readHead(r)
	if s == nil || !r.Check(s.spec.counters() <= r.Left()) {
		return nil, r.Close()
	}
	for place := range s.spec.counters() {
		if count := r.Number(); count != 0 && r.Check(count <= s.total) {
			s.layers[0].add(place, count)
		}
	}
	if err := r.Close(); err != nil {
		return nil, err
	}
	return s, nil
}

// compactLetter marks the frame of a sketch whose zeros are left out.
const compactLetter = 'Z'

// encodeCompact takes time and room only for the counters that are in use.
// A run of zeros is written as 0 and its length, except at the end.
func (s *Sketch) encodeCompact() []byte {
	out := s.appendHead(frame.Start(compactLetter))
	next := 0
	for place, count := range s.flat().nonZero() {
		if place > next {
			out = frame.Append(out, 0, uint64(place-next))
		}
		out = frame.Append(out, count)
		next = place + 1
	}
	return frame.Finish(out)
}

func decodeCompact(data []byte) (*Sketch, error) {
	r := frame.Open(data, compactLetter, "Count-Min sketch")
	s := readHead(r)
	for place := 0; r.Left() > 0; place++ {
		count := r.Number()
		if count == 0 {
			place += r.Int(MaxCounters)
			count = r.Number()
		}
		if r.Check(place < s.spec.counters() && count > 0 && count <= s.total) {
			s.layers[0].add(place, count)
		}
	}
	if err := r.Close(); err != nil {
		return nil, err
	}
	return s, nil
}
