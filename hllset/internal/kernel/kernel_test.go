package kernel

import (
	"math/rand/v2"
	"testing"
)

func randomWords(r *rand.Rand, n int) []uint64 {
	words := make([]uint64, n)
	for i := range words {
		words[i] = r.Uint64()
	}
	return words
}

func TestEveryPathAgreesWithCountingBitByBit(t *testing.T) {
	for _, p := range paths {
		t.Run(p.name, func(t *testing.T) {
			r := rand.New(rand.NewPCG(1, 2))
			for n := range 300 {
				// The offset takes the words off their vector alignment.
				a, b := randomWords(r, n+n%8)[n%8:], randomWords(r, n)
				want := 0
				for i := range 64 * n {
					want += int(a[i/64] >> (i % 64) & (b[i/64] >> (i % 64)) & 1)
				}
				if got := p.count(a, b); got != want {
					t.Fatalf("%d words: got %d, want %d", n, got, want)
				}
			}
			full := make([]uint64, 4096)
			for i := range full {
				full[i] = ^uint64(0)
			}
			if got := p.count(full, full); got != 64*len(full) {
				t.Fatalf("full plane: got %d, want %d", got, 64*len(full))
			}
		})
	}
}

// BenchmarkAndCount measures 18 planes at p=14.
func BenchmarkAndCount(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 2))
	x, y := randomWords(r, 18*256), randomWords(r, 18*256)
	for _, p := range paths {
		b.Run(p.name, func(b *testing.B) {
			for b.Loop() {
				for at := 0; at < len(x); at += 256 {
					p.count(x[at:at+256], y[at:at+256])
				}
			}
		})
	}
}
