package kernel

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"
)

func TestEveryPathHashesAsXXH3(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	var batch Batch
	for trial := range 5000 {
		value, unwanted := r.Uint64(), (uint64(1)<<r.IntN(4)-1)<<r.IntN(60)
		least, spread := r.IntN(18), 1+r.IntN(12)
		var want []uint64
		var wantLeft uint64
		tokens := make([][]byte, trial%(BatchSize+1))
		for i := range tokens {
			for range least + r.IntN(spread) {
				tokens[i] = append(tokens[i], byte(r.Uint32()))
			}
			if n := len(tokens[i]); n < 4 || n > 16 {
				wantLeft |= 1 << i
			} else if hash := xxh3.HashSeed(tokens[i], value); hash&unwanted == 0 {
				want = append(want, hash)
			}
		}
		if left := batch.Fill(tokens); left != wantLeft {
			t.Fatalf("%x are left out, not %x", left, wantLeft)
		}
		slices.Sort(want)
		seed := NewSeed(value)
		for name, hash := range map[string]func(*Seed, uint64) int{"best": batch.hash, "go": batch.hashInGo} {
			if got := batch.hashes[:hash(&seed, unwanted)]; !slices.Equal(slices.Sorted(slices.Values(got)), want) {
				t.Fatalf("%s hashes %x to %x, not %x", name, tokens, got, want)
			}
		}
	}
}
