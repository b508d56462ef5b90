package entropy

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func encodeGaps(size int, lists ...[]int) []byte {
	w := NewGapWriter(nil)
	for _, list := range lists {
		w.Write(size, len(list), slices.Values(list))
	}
	return w.Bytes()
}

func TestTheBitsOfAGap(t *testing.T) {
	// One position of 16 gives k = 4. The gap of 5 is no zeros, a one, and 0101, from the lowest bit up.
	if got := encodeGaps(16, []int{5}); !slices.Equal(got, []byte{0b0101_1}) {
		t.Errorf("got %08b", got)
	}
}

func TestGapsRoundTrip(t *testing.T) {
	const size = 1024
	lists := [][]int{{0}, {size - 1}, {0, 1, 2, 3}, {7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 1000}}
	r := NewGapReader(append(encodeGaps(size, lists...), "rest"...))
	for _, want := range lists {
		var got []int
		err := r.Read(size, len(want), func(position int) { got = append(got, position) })
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %v and %v, want %v", got, err, want)
		}
	}
	if rest, err := r.Rest(); err != nil || string(rest) != "rest" {
		t.Errorf("the rest is %q, with %v", rest, err)
	}
}

func TestLongRunsOfZerosRoundTrip(t *testing.T) {
	const size, n = 1024, 256
	for last := n - 1; last < size; last++ {
		want := make([]int, n)
		for i := range want {
			want[i] = i
		}
		want[n-1] = last

		var got []int
		r := NewGapReader(encodeGaps(size, want))
		err := r.Read(size, n, func(position int) { got = append(got, position) })
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("a last position of %d does not come back: %v", last, err)
		}
		if rest, err := r.Rest(); err != nil || len(rest) != 0 {
			t.Fatalf("after a last position of %d the rest is %q, with %v", last, rest, err)
		}
	}
}

func TestMalformedGapsAreRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"no bytes":            nil,
		"only zeros":          {0, 0, 0},
		"a position too high": {0b0000_10},
		"ones in the padding": {0b100_0101_1},
	} {
		r := NewGapReader(data)
		readErr := r.Read(16, 1, func(int) {})
		if _, restErr := r.Rest(); readErr == nil && restErr == nil {
			t.Errorf("%s passes", name)
		}
	}
}

func randomPlane(size int, density float64) Plane {
	r := rand.New(rand.NewPCG(1, 2))
	p := Plane{Words: make([]uint64, (size+63)/64)}
	for i := range size {
		if r.Float64() < density {
			p.Words[i/64] |= 1 << (i % 64)
			p.Ones++
		}
	}
	return p
}

// blank returns a plane for p to be decoded into.
func blank(p Plane) Plane { return Plane{Words: make([]uint64, len(p.Words)), Ones: p.Ones} }

func TestPlanesRoundTrip(t *testing.T) {
	for _, size := range []int{16, 64, 1 << 14} {
		planes := []Plane{randomPlane(size, 0.1), randomPlane(size, 0.5), randomPlane(size, 0.9)}
		got := []Plane{blank(planes[0]), blank(planes[1]), blank(planes[2])}
		if err := ReadPlanes(AppendPlanes(nil, size, planes), size, got); err != nil {
			t.Fatal(err)
		}
		for i := range planes {
			if !slices.Equal(got[i].Words, planes[i].Words) {
				t.Errorf("plane %d of %d bits differs", i, size)
			}
		}
	}
}

func TestAStepDividesExactly(t *testing.T) {
	for frequency := uint64(1); frequency < 1<<precision; frequency++ {
		s := newStep(uint32(frequency))
		// A reciprocal errs first in the largest states, on either side of a multiple.
		for _, state := range []uint64{s.limit - 1, s.limit - frequency, s.limit - frequency - 1, lowState} {
			want := state/frequency<<precision + state%frequency
			if got := s.apply(state); got != want {
				t.Fatalf("a frequency of %d takes %d to %d, want %d", frequency, state, got, want)
			}
		}
	}
}

func TestAPlaneTakesAboutItsEntropy(t *testing.T) {
	const size = 1 << 16
	for _, density := range []float64{0.05, 0.3, 0.5} {
		p := randomPlane(size, density)
		share := float64(p.Ones) / size
		entropy := -size / 8 * (share*math.Log2(share) + (1-share)*math.Log2(1-share))
		if got := len(AppendPlanes(nil, size, []Plane{p})); float64(got) > 1.01*entropy+8 {
			t.Errorf("a density of %g takes %d bytes, for an entropy of %.0f", density, got, entropy)
		}
	}
}

func TestPlanesOfTheWrongLengthAreRefused(t *testing.T) {
	const size = 512
	p := randomPlane(size, 0.3)
	data := AppendPlanes(nil, size, []Plane{p})
	for n := range data {
		if ReadPlanes(data[:n], size, []Plane{blank(p)}) == nil {
			t.Errorf("the first %d bytes pass", n)
		}
	}
	if ReadPlanes(append(data, 0), size, []Plane{blank(p)}) == nil {
		t.Error("a byte too many passes")
	}
	if ReadPlanes(data, size, nil) == nil {
		t.Error("bytes pass for no planes")
	}
}
