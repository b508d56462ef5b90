//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// blockWords is what the assembly loops consume in one turn.
const blockWords = 16

func vectorPaths() []path {
	var found []path
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPOPCNTDQ {
		found = append(found, path{"avx512", inBlocks(andCountAVX512)})
	}
	if cpu.X86.HasAVX2 {
		found = append(found, path{"avx2", inBlocks(andCountAVX2)})
	}
	return found
}

// inBlocks gives the whole blocks to an assembly loop, and the rest to Go.
func inBlocks(loop func(a, b *uint64, blocks int) int) func(a, b []uint64) int {
	return func(a, b []uint64) int {
		blocks := len(a) / blockWords
		n := andCountGo(a[blocks*blockWords:], b[blocks*blockWords:])
		if blocks > 0 {
			n += loop(&a[0], &b[0], blocks)
		}
		return n
	}
}

//go:noescape
func andCountAVX512(a, b *uint64, blocks int) int

//go:noescape
func andCountAVX2(a, b *uint64, blocks int) int
