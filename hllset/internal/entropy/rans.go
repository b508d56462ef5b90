package entropy

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/internal/kernel"
)

var errPlanes = errors.New("its planes are malformed")

const (
	// Frequencies are out of 1<<precision.
	precision = 16
	// The state stays in [lowState, lowState<<32), and moves 32 bits at a time.
	lowState = 1 << 31
)

// A Plane is a bit plane and the number of its bits that are set.
type Plane struct {
	Words []uint64
	Ones  int
}

// A table gives each byte the frequency that it has when its bits are drawn
// independently, at the density of one plane.
type table struct {
	frequency [256]uint32
	start     [257]uint32
}

// fill sets the table for a plane with so many ones among size bits. Each byte gets
// a frequency of at least 1, so that any plane can be coded.
func (t *table) fill(size, ones int) {
	var byOnes [9]uint32
	for set := range byOnes {
		chance := uint64(1) << 32
		for bit := range 8 {
			if bit < set {
				chance = chance * uint64(ones) / uint64(size)
			} else {
				chance = chance * uint64(size-ones) / uint64(size)
			}
		}
		byOnes[set] = 1 + uint32(chance*(1<<precision-256)>>32)
	}
	for b := range t.frequency {
		t.frequency[b] = byOnes[bits.OnesCount8(uint8(b))]
		t.start[b+1] = t.start[b] + t.frequency[b]
	}
}

// A step is what coding one byte needs. It divides by the byte's frequency f with a multiplication:
// for x < 2^63 and l = ⌈log₂ f⌉, ⌊x/f⌋ = ⌊x·⌈2^(63+l)/f⌉ / 2^(63+l)⌋ (Granlund and
// Montgomery, "Division by Invariant Integers using Multiplication", 1994).
type step struct {
	limit      uint64 // from this state on, 32 bits must go out first
	reciprocal uint64 // ⌈2^(63+l)/f⌉
	shift      uint32 // l
	start      uint32
	others     uint64 // 2^16 − f
}

func newStep(frequency uint32) step {
	f := uint64(frequency)
	shift := bits.Len64(f - 1)
	high, low := bits.Mul64(1<<63, 1<<shift)
	reciprocal, remainder := bits.Div64(high, low, f)
	if remainder != 0 {
		reciprocal++
	}
	return step{limit: f << (63 - precision), reciprocal: reciprocal, shift: uint32(shift), others: 1<<precision - f}
}

// apply returns the state after the byte, given one below the limit.
func (s *step) apply(state uint64) uint64 {
	high, _ := bits.Mul64(2*state, s.reciprocal)
	quotient := high >> (s.shift & 63)
	return state + uint64(s.start) + quotient*s.others
}

// steps fills in the step of each byte.
func (t *table) steps(steps *[256]step) {
	var byOnes [9]step
	for ones := range byOnes {
		byOnes[ones] = newStep(t.frequency[1<<ones-1])
	}
	for b := range steps {
		steps[b] = byOnes[bits.OnesCount8(uint8(b))]
		steps[b].start = t.start[b]
	}
}

// AppendPlanes appends the coding of planes of size bits each. For no planes it
// appends nothing.
func AppendPlanes(out []byte, size int, planes []Plane) []byte {
	if len(planes) == 0 {
		return out
	}
	// rANS is a stack, so everything is written backwards, and turned round at the end.
	begin := len(out)
	var t table
	var steps [256]step
	state := uint64(lowState)
	for _, p := range slices.Backward(planes) {
		t.fill(size, p.Ones)
		t.steps(&steps)
		for _, word := range slices.Backward(p.Words) {
			out = slices.Grow(out, wordRoom)
			room := (*[wordRoom]byte)(out[len(out):cap(out)])
			var written int
			state, written = writeWord(&steps, state, word, min(size, 64), room)
			out = out[:len(out)+written]
		}
	}
	out = binary.LittleEndian.AppendUint64(out, state)
	slices.Reverse(out[begin:])
	return out
}

// wordRoom is enough for the coding of one word, since each of its bytes moves at most 32 bits.
const wordRoom = 32

// writeWord codes a word of width bits, from its last byte to its first. It
// returns the new state, and how many bytes of room it has filled.
func writeWord(steps *[256]step, state, word uint64, width int, room *[wordRoom]byte) (_ uint64, written int) {
	moves := 0
	for shift := width - 8; shift >= 0; shift -= 8 {
		s := &steps[uint8(word>>(shift&63))]
		// Storing in any case lets the compiler do without a branch, which would be hard to predict.
		binary.LittleEndian.PutUint32(room[moves&7*4:], uint32(state))
		if state >= s.limit {
			state >>= 32
			moves++
		}
		state = s.apply(state)
	}
	return state, 4 * moves
}

// ReadPlanes decodes all of in into planes whose Ones are known.
func ReadPlanes(in []byte, size int, planes []Plane) error {
	if len(planes) == 0 && len(in) == 0 {
		return nil
	}
	if len(planes) == 0 || len(in) < 8 {
		return errPlanes
	}
	state, in := binary.BigEndian.Uint64(in), in[8:]
	if state < lowState || state >= lowState<<32 {
		return errPlanes
	}
	var t table
	var first index
	for _, p := range planes {
		t.fill(size, p.Ones)
		t.index(&first)
		var intact bool
		state, in, intact = t.read(&first, state, in, p.Words, min(size, 64))
		if !intact || kernel.Count(p.Words) != p.Ones {
			return errPlanes
		}
	}
	if state != lowState || len(in) != 0 {
		return errPlanes
	}
	return nil
}

// read decodes words of width bits each, and returns the state and the input that are left.
func (t *table) read(first *index, state uint64, in []byte, words []uint64, width int) (_ uint64, rest []byte, intact bool) {
	for i := range words {
		var word uint64
		for shift := 0; shift < width; shift += 8 {
			slot := uint32(state & (1<<precision - 1))
			guess := first[slot>>indexShift]
			b := uint8(guess.b)
			start := uint32(guess.start)
			frequency := uint32(guess.frequency)
			for slot-start >= frequency {
				b++
				if b == 0 { // no byte owns the slot
					return 0, nil, false
				}
				start, frequency = t.start[b], t.frequency[b]
			}
			word |= uint64(b) << (shift & 63)
			state = uint64(frequency)*(state>>precision) + uint64(slot-start)
			if state < lowState {
				if len(in) < 4 {
					return 0, nil, false
				}
				state = state<<32 | uint64(binary.BigEndian.Uint32(in))
				in = in[4:]
			}
		}
		words[i] = word
	}
	return state, in, true
}

const indexShift = 5

// An index speeds up finding the byte whose range holds a slot. For each run of 1<<indexShift
// slots it has the byte that owns the first, which mostly owns the others too.
type index [1 << (precision - indexShift)]owner

// An owner is a byte with its range beside it, so that a step of decoding waits for only one load.
type owner struct {
	start, frequency uint16
	b                uint32
}

func (t *table) index(first *index) {
	run := uint32(0)
	for b := range t.frequency {
		o := owner{uint16(t.start[b]), uint16(t.frequency[b]), uint32(b)}
		for end := (t.start[b+1] + 1<<indexShift - 1) >> indexShift; run < end; run++ {
			first[run] = o
		}
	}
	for ; int(run) < len(first); run++ {
		first[run] = owner{b: 255}
	}
}
