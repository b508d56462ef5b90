//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// vectorPaths lists what this processor can run, the fastest first.
func vectorPaths() (found []path) {
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPOPCNTDQ {
		found = append(found, path{"avx512", andCountAVX512, orCountAVX512, marksAVX2})
	}
	if cpu.X86.HasAVX2 {
		found = append(found, path{"avx2", andCountAVX2, orThenCountAVX2, marksAVX2})
	}
	return found
}

func orThenCountAVX2(a, b *uint64, blocks int) int {
	orAVX2(a, b, blocks)
	return andCountAVX2(a, a, blocks)
}

//go:noescape
func andCountAVX512(a, b *uint64, blocks int) int

//go:noescape
func orCountAVX512(a, b *uint64, blocks int) int

//go:noescape
func andCountAVX2(a, b *uint64, blocks int) int

//go:noescape
func orAVX2(a, b *uint64, blocks int)

//go:noescape
func marksAVX2(text *byte, masks *uint64, blocks int, a, b byte)
