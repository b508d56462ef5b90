package countmin_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/seeds"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var seed = seeds.DefaultKey().Seed(4)

func sketch(spec countmin.Spec, counts map[int64]uint64) *countmin.Sketch {
	b := must(countmin.NewBuilder(seed, spec))
	for n, count := range counts {
		if err := b.Add(strconv.AppendInt(nil, n, 10), count); err != nil {
			panic(err)
		}
	}
	return must(countmin.Decode(b.Sketch().Encode()))
}

func Example() {
	spec := must(countmin.SpecFor(0.001, 0.01))
	spec.Ranges = true
	ages := sketch(spec, map[int64]uint64{17: 3, 18: 5, 40: 2})
	fmt.Println(must(ages.Count(seed, []byte("18"))).Value, must(ages.Range(seed, 18, 65)).Value)
	// Output: 5 7
}

func TestCountsAreNeverLowAndSeldomFarOff(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	zipf, counts := rand.NewZipf(r, 1.1, 1, 50_000), make(map[int64]uint64)
	for range 200_000 {
		counts[int64(zipf.Uint64())-100]++
	}
	spec := must(countmin.SpecFor(0.001, 0.01))
	spec.Ranges = true
	s, far, squares := sketch(spec, counts), 0, uint64(0)
	check := func(what string, got countmin.Count, truth uint64) {
		if got.Value < truth {
			t.Fatalf("%s is %+v, of %d", what, got, truth)
		} else if got.Low > truth {
			far++
		}
	}
	for n, truth := range counts {
		check("a count", must(s.Count(seed, strconv.AppendInt(nil, n, 10))), truth)
		squares += truth * truth
	}
	if far > len(counts)/100 {
		t.Errorf("%d of %d counts are off by more than the stated error", far, len(counts))
	}
	far = 0
	check("the inner product", must(s.InnerProduct(s)), squares)
	for _, bounds := range [][2]int64{{-100, -100}, {-99, 3}, {15, 4097}, {math.MinInt64, math.MaxInt64}, {60_000, math.MaxInt64}} {
		var truth uint64
		for n, count := range counts {
			if bounds[0] <= n && n <= bounds[1] {
				truth += count
			}
		}
		check(fmt.Sprint(bounds), must(s.Range(seed, bounds[0], bounds[1])), truth)
	}
	if far > 0 || must(countmin.NewBuilder(seed, spec)).Add([]byte("x"), 1) == nil {
		t.Errorf("%d sums are far off, or ranges take a word", far)
	}
}

func TestCountersSaturate(t *testing.T) {
	s := sketch(countmin.Spec{Width: 10, Depth: 2}, map[int64]uint64{1: math.MaxUint64})
	if got := must(must(countmin.Sum(s, s, s.Times(3))).Count(seed, []byte("1"))); got.Value != countmin.Saturated || !got.Saturated {
		t.Errorf("got %+v", got)
	}
}

func TestALedgerNeverCountsTwice(t *testing.T) {
	one := sketch(countmin.Spec{Width: 10, Depth: 2}, map[int64]uint64{1: 1})
	first := must(new(countmin.Ledger).Add("a", 7, one))
	repeated := must(must(countmin.DecodeLedger(first.Encode())).Add("a", 7, one))
	second := must(repeated.Add("a", 0, one))
	third, other := must(second.Add("a", 0, one)), must(second.Add("b", 7, one))
	merged := countmin.Merge(third, first, other, second, repeated, other, third)
	if total := must(countmin.Sum(merged.Sketches()...)).Total(); total != 4 {
		t.Errorf("the total is %d, want 4", total)
	}
}
