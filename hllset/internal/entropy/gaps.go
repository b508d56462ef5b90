// Package entropy codes bit planes close to their entropy: sparse ones as Rice
// coded gaps, and the others byte by byte with rANS. All of it is integer
// arithmetic, and each plane has exactly one valid coding.
//
// rANS is the range variant of Duda's "Asymmetric numeral systems" (2013). A byte of
// frequency f, whose range begins at start, takes the state x to ⌊x/f⌋·2¹⁶ + x mod f + start.
package entropy

import (
	"encoding/binary"
	"errors"
	"iter"
	"math/bits"
)

var errGaps = errors.New("a list of cells is malformed")

// longRun is how many zeros of a long gap are read in one step. A shorter run,
// its one, and the low bits of a gap below 2^24 then fit in one [GapReader.peek].
const longRun = 32

// riceBits returns how many low bits of each gap are written as they are, when n
// of size positions are taken. The rest of the gap is written in unary.
func riceBits(size, n int) int { return bits.Len(uint(size/n)) - 1 }

// A GapWriter writes lists of ascending positions as one stream of bits, the
// lowest bit of each byte first.
type GapWriter struct {
	out     []byte
	pending uint64 // bits that are not yet in out
	filled  int    // how many
}

// NewGapWriter returns a writer that appends to out.
func NewGapWriter(out []byte) *GapWriter { return &GapWriter{out: out} }

// Write writes n > 0 ascending positions below size.
func (w *GapWriter) Write(size, n int, positions iter.Seq[int]) {
	k, next := riceBits(size, n), 0
	for at := range positions {
		gap := at - next
		next = at + 1
		w.filled += gap >> k // the high part, as so many zeros
		w.flush()
		w.pending |= uint64(gap&(1<<k-1)<<1|1) << w.filled // a one, and the k low bits
		w.filled += k + 1
	}
}

// flush leaves fewer than 32 bits pending.
func (w *GapWriter) flush() {
	for ; w.filled >= 32; w.filled -= 32 {
		w.out = binary.LittleEndian.AppendUint32(w.out, uint32(w.pending))
		w.pending >>= 32
	}
}

// Bytes pads the stream with zeros to a whole byte, and returns it.
func (w *GapWriter) Bytes() []byte {
	for ; w.filled > 0; w.filled -= 8 {
		w.out = append(w.out, byte(w.pending))
		w.pending >>= 8
	}
	return w.out
}

// A GapReader reads what a [GapWriter] wrote.
type GapReader struct {
	in   []byte
	used int // bits
}

// NewGapReader returns a reader of the stream at the start of in.
func NewGapReader(in []byte) *GapReader { return &GapReader{in: in} }

// Read visits n ascending positions below size.
func (r *GapReader) Read(size, n int, visit func(position int)) error {
	if n == 0 {
		return nil
	}
	k, next := riceBits(size, n), 0
	for range n {
		zeros := 0
		ahead := r.peek()
		for ahead&(1<<longRun-1) == 0 {
			zeros += longRun
			r.used += longRun
			if zeros > size>>k || r.isPastEnd() {
				return errGaps
			}
			ahead = r.peek()
		}
		run := bits.TrailingZeros64(ahead)
		low := int(ahead >> (run + 1) & (1<<k - 1))
		at := next + (zeros+run)<<k + low
		r.used += run + 1 + k
		if at >= size || r.isPastEnd() {
			return errGaps
		}
		visit(at)
		next = at + 1
	}
	return nil
}

func (r *GapReader) isPastEnd() bool { return r.used > 8*len(r.in) }

// peek returns at least the next 57 bits. Those past the end are zeros.
func (r *GapReader) peek() uint64 {
	rest := r.in[r.used>>3:]
	if len(rest) >= 8 {
		return binary.LittleEndian.Uint64(rest) >> (r.used & 7)
	}
	var word uint64
	for i, b := range rest {
		word |= uint64(b) << (8 * i)
	}
	return word >> (r.used & 7)
}

// Rest checks the padding of the stream, and returns the bytes after it.
func (r *GapReader) Rest() ([]byte, error) {
	padding := -r.used & 7
	if r.isPastEnd() || r.peek()&(1<<padding-1) != 0 {
		return nil, errGaps
	}
	return r.in[(r.used+padding)/8:], nil
}
