package hllset

import (
	"encoding/binary"
	"math/bits"

	"github.com/hllmesh/hllmesh/seeds"
)

// A hasher maps tokens to cells.
//
// Most tokens are ids of 4 to 16 bytes. For those it has the two short cases of
// XXH3 in a form that is inlined, with the seed's share of the work done once.
type hasher struct {
	seed uint64
	// The seed, mixed with XXH3's default secret.
	flipShort, flipLow, flipHigh uint64

	top  uint64 // a bit that stops the trailing zeros at the last level
	mask uint32
	p    uint8
}

func newHasher(seed seeds.Seed, params Params) hasher {
	s := seed.Value()
	return hasher{
		seed:      s,
		flipShort: (0x1cad21f72c81017c ^ 0xdb979083e96dd4de) - (s ^ uint64(bits.ReverseBytes32(uint32(s)))<<32),
		flipLow:   (0x1f67b3b7a4a44072 ^ 0x78e5c0cc4ee679cb) + s,
		flipHigh:  (0x2172ffcc7dd05a82 ^ 0x8e2443f7744608b8) - s,
		top:       1 << (params.Levels - 1), mask: uint32(params.registers() - 1), p: uint8(params.P),
	}
}

// ends returns the first and the last four bytes of a token.
func ends(token []byte) uint64 {
	return uint64(binary.LittleEndian.Uint32(token))<<32 | uint64(binary.LittleEndian.Uint32(token[len(token)-4:]))
}

// upTo8 hashes a token of 4 to 8 bytes, given its ends.
func (h *hasher) upTo8(x uint64, length int) uint64 {
	const prime = 0x9fb21c651e98df25
	x ^= h.flipShort
	x = (x ^ bits.RotateLeft64(x, 49) ^ bits.RotateLeft64(x, 24)) * prime
	x = (x ^ (x>>35 + uint64(length))) * prime
	return x ^ x>>28
}

// upTo16 hashes a token of 9 to 16 bytes, given its first and its last eight.
func (h *hasher) upTo16(first, last uint64, length int) uint64 {
	first, last = first^h.flipLow, last^h.flipHigh
	high, low := bits.Mul64(first, last)
	x := uint64(length) + bits.ReverseBytes64(first) + last + (high ^ low)
	x = (x ^ x>>37) * 0x165667919e3779f9
	return x ^ x>>32
}

func (h *hasher) locate(hash uint64) (level int, register uint32) {
	return bits.TrailingZeros64(hash>>(h.p&63) | h.top), uint32(hash) & h.mask
}
