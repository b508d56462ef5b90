package bloom_test

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/seeds"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var seed = seeds.DefaultKey().Seed(4)

func filter(spec bloom.Spec, from, to int) *bloom.Filter {
	b := must(bloom.NewBuilder(seed, spec))
	for i := from; i < to; i++ {
		b.Add(strconv.AppendInt(nil, int64(i), 10))
	}
	return b.Filter()
}

func share(f *bloom.Filter, from, to int) (yes float64) {
	holds := must(f.Tester(seed))
	for i := from; i < to; i++ {
		if holds(strconv.AppendInt(nil, int64(i), 10)) {
			yes++
		}
	}
	return yes / float64(to-from)
}

func Example() {
	b := must(bloom.NewBuilder(seed, bloom.Spec{Capacity: 1000, Rate: 0.001}))
	b.Add([]byte("ann"), []byte("bob"))
	holds := must(b.Filter().Tester(seed))
	fmt.Println(holds([]byte("ann")), holds([]byte("cy")))
	// Output: true false
}

func TestTheRateIsAsStated(t *testing.T) {
	for _, spec := range []bloom.Spec{{Capacity: 2000, Rate: 0.2}, {Capacity: 10_000, Rate: 0.01}, {Capacity: 300_000, Rate: 0.01}, {Capacity: 100_000, Rate: 0.0005}} {
		f := filter(spec, 0, spec.Capacity)
		rate, load := share(f, -int(600/spec.Rate), 0), f.Load()
		t.Logf("%+v: measured %.5f", spec, rate)
		if share(f, 0, spec.Capacity) != 1 || math.Abs(rate/spec.Rate-1) > 0.2 || math.Abs(load.Rate/rate-1) > 0.15 || math.Abs(load.Room) > 0.03*float64(spec.Capacity) {
			t.Errorf("%+v: the rate is %g, and the load %+v", spec, rate, load)
		}
	}
}

func TestLayersAndPagesMerge(t *testing.T) {
	spec, grown := bloom.Spec{Capacity: 10_000, Rate: 0.01}, bloom.Spec{Capacity: 10_000, Rate: 0.01, Grown: 1}
	f := must(bloom.Union(filter(spec, 0, 9990), filter(grown, 10_000, 30_000), filter(spec, 9990, 10_000)))
	if rate := share(f, -100_000, 0); share(f, 0, 30_000) != 1 || rate > 0.018 {
		t.Errorf("tokens are lost, or the rate is %g", rate)
	}
	for _, f := range []*bloom.Filter{f, filter(spec, 0, 5)} {
		back := must(bloom.Union(slices.Collect(maps.Values(must(bloom.Decode(f.Encode(), 100)).Split()))...))
		if _, err := bloom.Decode(f.Encode(), 0); err == nil || !bytes.Equal(back.Encode(), f.Encode()) {
			t.Errorf("the pages do not come back, or pass their limit (%v)", err)
		}
	}
	if _, err := bloom.Union(f, filter(bloom.Spec{Capacity: 5, Rate: 0.01}, 0, 1)); err == nil {
		t.Error("filters of two sizes merge")
	}
}
