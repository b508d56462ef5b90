package countmin

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSumsOfPagesAreThoseOfPlainArrays(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const length = 3*branchSpan + 7
	sum, want := newCounters(length), make([]uint64, length)
	for range 200 {
		added := newCounters(length)
		before, wantBefore := sum, slices.Clone(want)
		for range random.IntN(6) {
			place, count := random.IntN(length), random.Uint64N(100)
			added.add(place, count)
			want[place] += count
		}
		sum = sum.plus(added)

		for place := range length {
			if sum.at(place) != want[place] || before.at(place) != wantBefore[place] {
				t.Fatalf("counter %d went from %d to %d, want from %d to %d",
					place, before.at(place), sum.at(place), wantBefore[place], want[place])
			}
		}
		if copied := sum.times(1); copied.memorySize() != sum.memorySize() {
			t.Fatalf("the sum claims %d bytes, and its copy %d", sum.memorySize(), copied.memorySize())
		}
	}
}
