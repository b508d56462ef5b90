package hllset

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Results share memory with their operands, so a wrong write would show in an earlier fingerprint.
func TestUnionAndWithAreExactAndChangeNoOtherFingerprint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		params := anyParams.Draw(t, "params")
		var made []*Fingerprint
		var encodings [][]byte
		keep := func(f *Fingerprint) {
			made = append(made, f)
			encodings = append(encodings, f.Encode())
		}
		for range 3 {
			keep(anySpan.Draw(t, "tokens").sketch(params))
		}

		for range 6 {
			a := made[rapid.IntRange(0, len(made)-1).Draw(t, "a")]
			b := made[rapid.IntRange(0, len(made)-1).Draw(t, "b")]
			want := must(a.Cells().Union(b.Cells()))
			got := must(Union(a, b))
			if rapid.Bool().Draw(t, "by cells") {
				got = must(a.With(slices.Collect(b.Cells().All())...))
			}
			if !got.Cells().Equal(want) {
				t.Fatalf("got the levels %v, want %v", got.m.lit, want.m.lit)
			}
			keep(got)
		}
		for i, f := range made {
			if !bytes.Equal(f.Encode(), encodings[i]) {
				t.Fatalf("fingerprint %d has changed", i)
			}
		}
	})
}

func TestAUnionCopiesNoPlaneThatGainsNothing(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	part := simulate(r, Params{}, 1e6)
	whole := must(Union(part, simulate(r, Params{}, 1e6)))
	again := must(Union(whole, part))
	for z, p := range again.m.planes {
		if &p[0] != &whole.m.planes[z][0] {
			t.Errorf("level %d was copied", z)
		}
	}
}

// A cache is bounded by MemorySize, so it must hold however a fingerprint came about.
func TestMemorySizeIsCloseToTheHeapInUse(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	randomCells := func(n int) []Cell {
		cells := make([]Cell, n)
		for i := range cells {
			cells[i] = randomCell(r)
		}
		return cells
	}
	empty := simulate(r, Params{}, 0)
	for _, tokens := range []int{1, 100, 1000, 100_000} {
		a := simulate(r, Params{}, tokens)
		b := simulate(r, Params{}, tokens)
		decode := func() *Fingerprint { return must(Decode(a.Encode())) }
		unite := func() *Fingerprint { return must(Union(decode(), must(Decode(b.Encode())))) }
		for way, build := range map[string]func() *Fingerprint{
			"decoded":            decode,
			"united":             unite,
			"made of cells":      func() *Fingerprint { return must(empty.With(randomCells(min(tokens, 2000))...)) },
			"united, then added": func() *Fingerprint { return must(unite().With(randomCells(min(tokens, 50))...)) },
			"united twice":       func() *Fingerprint { return must(Union(unite(), simulate(r, Params{}, tokens/8))) },
		} {
			trials := 50
			if tokens <= 100 {
				trials = 1000 // The runtime's own allocations must not count for much.
			}
			claimed := 0
			used := heap(trials, func(int) *Fingerprint {
				f := build()
				f.Count()
				claimed += f.MemorySize()
				return f
			})
			claimed /= trials + 1
			t.Logf("%d tokens, %s: %d bytes claimed, %d used", tokens, way, claimed, used)
			if math.Abs(float64(claimed-used)) > 0.1*float64(used) {
				t.Errorf("%d tokens, %s: more than a tenth apart", tokens, way)
			}
		}
	}
}

func TestManyCellsLeaveNoSpareRoom(t *testing.T) {
	f := sketch(1, Params{}, 0, 20_000)
	empty := must(Empty(f.Seed(), f.Params()))
	got := must(empty.With(slices.Collect(f.Cells().All())...))
	if got.MemorySize() > f.MemorySize()+512 {
		t.Errorf("made of cells it takes %d bytes, and made of tokens %d", got.MemorySize(), f.MemorySize())
	}
}
