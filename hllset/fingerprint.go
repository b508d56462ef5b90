package hllset

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/seeds"
)

// A Fingerprint is the bit matrix of a set of tokens under one seed. It knows
// the seed's public id, and never the seed.
type Fingerprint struct {
	m     matrix
	block block
	count atomic.Pointer[Estimate] // never stale, since the bits never change
}

// Empty returns the fingerprint of no tokens.
func Empty(seed seeds.ID, params Params) (*Fingerprint, error) {
	params, err := params.Resolve()
	if err != nil {
		return nil, err
	}
	return &Fingerprint{m: matrix{seed: seed, params: params}}, nil
}

// Seed returns the id of the seed that f was made under.
func (f *Fingerprint) Seed() seeds.ID { return f.m.seed }

// Params returns the parameters of f.
func (f *Fingerprint) Params() Params { return f.m.params }

// IsEmpty reports whether no token was added.
func (f *Fingerprint) IsEmpty() bool { return f.m.height() == 0 }

// Lit returns the number of lit cells on each level.
func (f *Fingerprint) Lit() []int {
	lit := make([]int, f.m.params.Levels)
	for z := range lit {
		lit[z] = int(f.m.lit[z])
	}
	return lit
}

// Cells returns the bits of f, for intersection and difference.
func (f *Fingerprint) Cells() *Cells { return &Cells{f.m} }

// Has reports whether a cell is lit.
func (f *Fingerprint) Has(c Cell) bool { return f.m.fits(c) && f.m.has(c) }

func (m *matrix) fits(c Cell) bool {
	return c.Level() < m.params.Levels && c.Register() < m.params.registers()
}

// With returns f with more tokens, given their cells from a [Prober] of the same seed and parameters.
func (f *Fingerprint) With(cells ...Cell) (*Fingerprint, error) {
	if len(cells) == 0 {
		return f, nil
	}
	if slices.ContainsFunc(cells, func(c Cell) bool { return !f.m.fits(c) }) {
		return nil, errors.New("a cell lies outside the fingerprint")
	}
	var room [16]Cell
	sorted := append(room[:0], cells...)
	slices.Sort(sorted)
	g := newDraft(f)
	g.addCells(slices.Compact(sorted))
	return g.finish(), nil
}

// Equal reports whether f and g have the same seed, parameters and bits.
func (f *Fingerprint) Equal(g *Fingerprint) bool { return f.m.equal(&g.m) }

// SubsetOf reports whether every cell lit in f is lit in g. That holds whenever
// the tokens of f are among those of g, and by chance when f has few others.
func (f *Fingerprint) SubsetOf(g *Fingerprint) (bool, error) { return subset(&f.m, &g.m) }

// Digest returns the SHA-256 of the encoding of f. Equal fingerprints have equal
// digests, however they came about.
func (f *Fingerprint) Digest() [sha256.Size]byte { return sha256.Sum256(f.Encode()) }

// Checksum is a hundred times quicker than [Fingerprint.Digest], and as good at
// telling fingerprints apart, unless someone has made two to collide. It is the
// same on all machines of one byte order.
func (f *Fingerprint) Checksum() [16]byte {
	m := &f.m
	parts := make([]byte, 0, 16*(maxLevels+2))
	parts = binary.BigEndian.AppendUint64(parts, uint64(m.seed))
	parts = append(parts, byte(m.params.P), byte(m.params.Levels), byte(len(m.planes)))
	add := func(first unsafe.Pointer, size int) {
		sum := xxh3.Hash128(unsafe.Slice((*byte)(first), size)).Bytes()
		parts = append(parts, sum[:]...)
	}
	for z, p := range m.planes {
		parts = append(parts, byte(toBit(m.isFull(z))))
		if !m.isFull(z) {
			add(unsafe.Pointer(&p[0]), 8*len(p))
		}
	}
	add(unsafe.Pointer(unsafe.SliceData(m.tail)), 4*len(m.tail))
	return xxh3.Hash128(parts).Bytes()
}

// MemorySize returns about how many bytes of memory f keeps alive. What it shares
// with the fingerprints that it was made from is counted for each of them.
func (f *Fingerprint) MemorySize() int { return f.m.memorySize(f.block) }

// memorySize returns the size of a matrix, of whose planes some may lie in a block.
func (m *matrix) memorySize(b block) int {
	const (
		header      = 256 // a Fingerprint and its count, as the allocator rounds them
		sliceHeader = 24
		cellSize    = 4
	)
	size := header + sliceHeader*cap(m.planes) + cellSize*cap(m.tail) + int(b.bytes)
	for z, p := range m.planes {
		if !m.isFull(z) && !b.levels.has(z) {
			size += 8 * len(p)
		}
	}
	return size
}

// Fold returns the very fingerprint that the same tokens would have given under
// coarser parameters.
func (f *Fingerprint) Fold(to Params) (*Fingerprint, error) {
	to, err := to.Resolve()
	if err != nil {
		return nil, err
	}
	from := f.m.params
	if from.coarsest(to) != to {
		return nil, fmt.Errorf("a fingerprint of p=%d and %d levels cannot be made finer (p=%d, %d levels): sketch the tokens again",
			from.P, from.Levels, to.P, to.Levels)
	}
	return f.folded(to), nil
}

// folded is [Fingerprint.Fold] for parameters that are known to be no finer.
func (f *Fingerprint) folded(to Params) *Fingerprint {
	if to == f.m.params {
		return f
	}
	return &Fingerprint{m: *f.m.folded(to)}
}
