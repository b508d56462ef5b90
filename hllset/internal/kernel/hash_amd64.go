//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

var hashesInVectors = cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512BW && cpu.X86.HasBMI2

func (b *Batch) hash(s *Seed, unwanted uint64) (kept int) {
	if !hashesInVectors {
		return b.hashInGo(s, unwanted)
	}
	if b.short.n > 0 {
		kept = upTo8AVX512(&b.short, s, unwanted, &b.hashes[0])
	}
	if b.long.n > 0 {
		kept += upTo16AVX512(&b.long, s, unwanted, &b.hashes[kept])
	}
	return kept
}

//go:noescape
func upTo8AVX512(c *columns, s *Seed, unwanted uint64, out *uint64) int

//go:noescape
func upTo16AVX512(c *columns, s *Seed, unwanted uint64, out *uint64) int
