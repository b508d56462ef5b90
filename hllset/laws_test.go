package hllset

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/hllmesh/hllmesh/seeds"
)

// A span is the tokens from..to-1.
type span struct{ from, to int }

var (
	anyParams = rapid.Custom(func(t *rapid.T) Params {
		return Params{P: rapid.IntRange(MinP, 12).Draw(t, "p"), Levels: rapid.SampledFrom([]int{8, 16, 32}).Draw(t, "levels")}
	})
	anySpan = rapid.Custom(func(t *rapid.T) span {
		from := rapid.IntRange(0, 3000).Draw(t, "from")
		return span{from, from + rapid.IntRange(0, 1<<rapid.IntRange(0, 14).Draw(t, "scale")).Draw(t, "size")}
	})
)

func (s span) sketch(params Params) *Fingerprint { return sketch(1, params, s.from, s.to) }

func TestCellsObeyTheLawsOfSets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		params := anyParams.Draw(t, "params")
		a, b, c := anySpan.Draw(t, "a").sketch(params).Cells(), anySpan.Draw(t, "b").sketch(params).Cells(), anySpan.Draw(t, "c").sketch(params).Cells()
		or := func(x, y *Cells) *Cells { return must(x.Union(y)) }
		and := func(x, y *Cells) *Cells { return must(x.Intersection(y)) }
		minus := func(x, y *Cells) *Cells { return must(x.Difference(y)) }
		for law, sides := range map[string][2]*Cells{
			"| is idempotent":    {or(a, a), a},
			"& is idempotent":    {and(a, a), a},
			"| commutes":         {or(a, b), or(b, a)},
			"& commutes":         {and(a, b), and(b, a)},
			"| associates":       {or(or(a, b), c), or(a, or(b, c))},
			"& associates":       {and(and(a, b), c), and(a, and(b, c))},
			"& distributes":      {and(a, or(b, c)), or(and(a, b), and(a, c))},
			"| distributes":      {or(a, and(b, c)), and(or(a, b), or(a, c))},
			"absorption":         {and(a, or(a, b)), a},
			"De Morgan":          {minus(a, or(b, c)), and(minus(a, b), minus(a, c))},
			"^ is both of the -": {must(a.SymmetricDifference(b)), or(minus(a, b), minus(b, a))},
		} {
			if !sides[0].Equal(sides[1]) {
				t.Errorf("broken: %s", law)
			}
		}
		inB := slices.Collect(b.All())
		common := slices.DeleteFunc(slices.Collect(a.All()), func(cell Cell) bool { _, found := slices.BinarySearch(inB, cell); return !found })
		if !slices.Equal(slices.Collect(and(a, b).All()), common) || and(a, b).Len() != len(common) {
			t.Errorf("the intersection is not that of the lists of cells")
		}
		if must(a.SubsetOf(b)) != (len(common) == a.Len()) || !must(a.SubsetOf(or(a, b))) {
			t.Errorf("SubsetOf disagrees with the intersection")
		}
	})
}

// A batch passes over full levels, so these sets are large enough to fill some, or all.
func TestBatchesGiveWhatSingleTokensDo(t *testing.T) {
	tokens := make([][]byte, 100_000)
	for i := range tokens {
		tokens[i] = fmt.Appendf(nil, "%0*d", i%23, i)
	}
	var batched, single []*Builder
	for i, params := range []Params{{P: 4, Levels: 8}, {P: 4}, {P: 9}, {}, {P: MaxP}} {
		batched, single = append(batched, must(NewBuilder(testKey.Seed(i), params))), append(single, must(NewBuilder(testKey.Seed(i), params)))
	}
	for size := 0; len(tokens) > 0; size++ {
		some := tokens[:min(size, len(tokens))]
		AddToAll(some, batched...)
		for i, b := range single {
			for _, token := range some {
				b.AddString(string(token))
			}
			if !b.m.equal(&batched[i].m) {
				t.Fatalf("%+v differs after a batch of %d", b.m.params, size)
			}
		}
		tokens = tokens[len(some):]
	}
}

func TestSketchingIsAHomomorphism(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		params, list := anyParams.Draw(t, "params"), rapid.SliceOf(rapid.SliceOf(rapid.Byte()))
		x, y := list.Draw(t, "x"), list.Draw(t, "y")
		first, second, together := must(NewBuilder(testKey.Seed(2), params)), must(NewBuilder(testKey.Seed(2), params)), must(NewBuilder(testKey.Seed(2), params))
		first.AddBatch(x)
		for _, token := range y {
			second.AddString(string(token))
		}
		for _, token := range rapid.Permutation(slices.Concat(x, y, x)).Draw(t, "order") {
			together.Add(token)
		}
		union := must(Union(first.Fingerprint(), second.Fingerprint()))
		if err := first.Merge(second.Fingerprint()); err != nil || !union.Equal(together.Fingerprint()) || !union.Equal(first.Fingerprint()) {
			t.Errorf("the union is not the fingerprint of all tokens (%v)", err)
		}
		prober := must(union.Prober(testKey.Seed(2)))
		for _, token := range y {
			if _, lit := prober.Probe(token); !lit {
				t.Errorf("token %q is lost", token)
			}
		}
	})
}

func TestFoldingEqualsSketchingCoarsely(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fine, tokens := anyParams.Draw(t, "fine"), anySpan.Draw(t, "tokens")
		coarse := fine.coarsest(anyParams.Draw(t, "coarse"))
		if !must(tokens.sketch(fine).Fold(coarse)).Equal(tokens.sketch(coarse)) {
			t.Errorf("folding gives other bits")
		}
		if _, err := tokens.sketch(coarse).Fold(fine); (err == nil) != (fine == coarse) {
			t.Errorf("unfolding gives %v", err)
		}
	})
}

func TestEveryMergeOrderGivesEqualBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var parts []*Fingerprint
		for _, s := range rapid.SliceOfN(anySpan, 2, 5).Draw(t, "spans") {
			parts = append(parts, s.sketch(anyParams.Draw(t, "params")))
		}
		shuffled, cut := rapid.Permutation(parts).Draw(t, "order"), rapid.IntRange(1, len(parts)-1).Draw(t, "cut")
		x, y := must(Union(parts...)), must(Union(must(Union(shuffled[:cut]...)), must(Union(shuffled[cut:]...))))
		if must(CountUnion(parts...)) != x.Count() {
			t.Errorf("the counts differ")
		}
		if !bytes.Equal(x.Encode(), y.Encode()) || x.Digest() != y.Digest() || x.Checksum() != y.Checksum() {
			t.Errorf("the bytes differ")
		}
	})
}

func TestAFingerprintOutlivesItsBuilder(t *testing.T) {
	b := must(NewBuilder(testKey.Seed(1), Params{P: 6}))
	for i := range 2000 {
		before := b.Fingerprint()
		data, count := before.Encode(), before.Count()
		b.AddString(strings.Repeat("x", i))
		if after := b.Fingerprint(); !bytes.Equal(before.Encode(), data) || after.Equal(before) != (after.Count() == count) || after.Equal(before) != (after.Checksum() == before.Checksum()) {
			t.Fatalf("token %d changed an earlier fingerprint, or left a stale count", i)
		}
	}
}

func TestSeedsNeverMix(t *testing.T) {
	a, b := sketch(1, Params{}, 0, 100), sketch(2, Params{}, 0, 100)
	errorOf := func(_ any, err error) error { return err }
	for name, err := range map[string]error{
		"Union":        errorOf(Union(a, b)),
		"Compare":      errorOf(Compare(a, b)),
		"Overlap":      errorOf(Overlap(a, b)),
		"Fit":          errorOf(Fit(a, a, b)),
		"CountWhere":   errorOf(CountWhere([]*Fingerprint{a, b}, func(uint64) bool { return true })),
		"SubsetOf":     errorOf(a.SubsetOf(b)),
		"Intersection": errorOf(a.Cells().Intersection(b.Cells())),
		"Prober":       errorOf(a.Prober(testKey.Seed(2))),
		"Merge":        must(NewBuilder(testKey.Seed(1), Params{})).Merge(b),
	} {
		if _, isSeedError := errors.AsType[*SeedError](err); !isSeedError || !strings.Contains(err.Error(), "align") {
			t.Errorf("%s gives %v", name, err)
		}
	}
	if _, err := NewBuilder(seeds.Seed{}, Params{}); err == nil {
		t.Error("the zero seed is taken")
	}
}

func TestDisjointMillionsShareAboutNothing(t *testing.T) {
	c := must(Compare(sketch(1, Params{}, 0, 1e6), sketch(1, Params{}, 1e6, 2e6)))
	if c.Both.Low != 0 || c.Both.High > 15_000 {
		t.Errorf("they share %+v", c.Both)
	}
}

func TestASaturatedFingerprintSaysSo(t *testing.T) {
	params := Params{P: MinP, Levels: 8}
	a, b := sketch(1, params, 0, 100_000), sketch(1, params, 0, 50)
	c := must(Compare(a, b))
	if !c.A.Saturated || c.A.Low > 100_000 || c.A.High < 100_000 || !c.Both.Saturated || c.B.Saturated {
		t.Errorf("got %+v", c)
	}
}

func TestPForError(t *testing.T) {
	for relative, want := range map[float64]int{0.005: 14, 0.004: 15, 0.01: 12, 0.002: 17, 0.5: MinP, 0.0001: 0} {
		if got, err := PForError(relative); got != want || (err != nil) != (want == 0) {
			t.Errorf("an error of %g gives p=%d (%v), want %d", relative, got, err, want)
		}
	}
}

func TestAddingAllocatesNothing(t *testing.T) {
	b, token := must(NewBuilder(testKey.Seed(1), Params{})), make([]byte, 16)
	if err := b.Merge(sketch(1, Params{}, 0, 1e6)); err != nil {
		t.Fatal(err)
	}
	if n := testing.AllocsPerRun(10_000, func() { token[0]++; token[1] += token[0] >> 7; b.Add(token) }); n != 0 {
		t.Errorf("%g allocations a token", n)
	}
}

// The prober hashes with the library, and the builder has short cases of its own.
func TestEveryLengthHashesAsXXH3Does(t *testing.T) {
	token := []byte(strings.Repeat("the quick brown fox ", 15))
	for seed := range 20 {
		for length := range token {
			b := must(NewBuilder(testKey.Seed(seed), Params{P: MaxP}))
			b.Add(token[:length])
			if _, lit := must(b.Fingerprint().Prober(testKey.Seed(seed))).Probe(token[:length]); !lit {
				t.Fatalf("a token of %d bytes lights another cell", length)
			}
		}
	}
}
