// Package kernel counts the bits that two bit planes share, with the widest
// vector instructions that the processor has. Every path gives the same result.
package kernel

import "math/bits"

// A path is one implementation of [AndCount].
type path struct {
	name  string
	count func(a, b []uint64) int
}

// paths lists what this processor can run, the fastest first.
var paths = append(vectorPaths(), path{"go", andCountGo})

// AndCount returns the number of bits set in both a and b, which must be of
// equal length.
func AndCount(a, b []uint64) int { return paths[0].count(a, b[:len(a)]) }

// Count returns the number of bits set in a.
func Count(a []uint64) int { return AndCount(a, a) }

func andCountGo(a, b []uint64) int {
	b = b[:len(a)]
	n := 0
	for i, w := range a {
		n += bits.OnesCount64(w & b[i])
	}
	return n
}
