package bloom

import (
	"encoding/binary"
	"maps"
	"math"
	"math/bits"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/internal/frame"
	"github.com/hllmesh/hllmesh/seeds"
)

const letter = 'B'

// isSparse reports whether a page lists its set bits, and not its words.
func isSparse(set, words int) bool { return set < 4*words }

// Encode returns f in a versioned, checksummed form.
func (f *Filter) Encode() []byte {
	out := frame.Start(letter, uint64(f.seed), uint64(f.spec.Capacity), math.Float64bits(f.spec.Rate), uint64(f.spec.Grown), uint64(len(f.pages)))
	for _, number := range slices.Sorted(maps.Keys(f.pages)) {
		page, set, last := f.pages[number], 0, 0
		for _, word := range page {
			set += bits.OnesCount64(word)
		}
		out = frame.Append(out, uint64(number), uint64(set))
		for i, word := range page {
			if !isSparse(set, len(page)) {
				out = binary.LittleEndian.AppendUint64(out, word)
				continue
			}
			for ; word != 0; word &= word - 1 {
				at := 64*i + bits.TrailingZeros64(word)
				out, last = frame.Append(out, uint64(at-last)), at
			}
		}
	}
	return frame.Finish(out)
}

// Decode reads what [Filter.Encode] wrote. It refuses a filter of more than
// maxPages pages, since one of 4 KB can be written in a few bytes.
func Decode(data []byte, maxPages int) (*Filter, error) {
	r := frame.Open(data, letter, "Bloom filter")
	f, err := Empty(seeds.ID(r.Number()), Spec{Capacity: r.Int(MaxCapacity), Rate: math.Float64frombits(r.Number()), Grown: r.Int(30)})
	for range r.Int(maxPages) {
		number := r.Int(math.MaxInt32)
		at := number >> layerBits
		if !r.Check(err == nil && at < len(f.layers) && number%(1<<layerBits) < f.layers[at].pages && f.pages[uint32(number)] == nil) {
			break
		}
		f.pages[uint32(number)] = readPage(r, f.layers[at].words)
	}
	r.Check(err == nil)
	if err := r.Close(); err != nil {
		return nil, err
	}
	return f, nil
}

func readPage(r *frame.Reader, words int) []uint64 {
	page, set := make([]uint64, words), r.Int(64*words)
	if isSparse(set, words) {
		for at := 0; set > 0; set-- {
			at += r.Int(64*words - 1 - at)
			page[at/64] |= 1 << (at % 64)
		}
	} else if raw := r.Bytes(8 * words); raw != nil {
		for i := range page {
			page[i] = binary.LittleEndian.Uint64(raw[8*i:])
		}
	}
	return page
}
