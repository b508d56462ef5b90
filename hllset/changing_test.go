package hllset

import (
	"fmt"
	"math"
	"testing"
)

// churn returns the segments of a set of n tokens that, in each step, loses its
// oldest and gains as many. Blocks are the disjoint pieces that it is made of.
func churn(blocks []*Fingerprint, held int) []*Fingerprint {
	segments := []*Fingerprint{must(Union(blocks[:held]...))}
	for step := range blocks[held:] {
		segments = append(segments, blocks[step], blocks[held+step])
	}
	return segments
}

func TestAccuracyAfterFiftyStepsOfChurn(t *testing.T) {
	r, params, trials := effort(t, 300, 300)
	var size, shared, gone tally
	for range trials {
		blocks := make([]*Fingerprint, 100)
		for i := range blocks {
			blocks[i] = simulate(r, params, 10_000)
		}
		now, other := must(Replay(churn(blocks, 50)...)), must(Union(blocks[30:70]...))
		venn := must(Fit[Set](now, other, blocks[0]))
		size.add(t, now.Count(), 500_000)
		shared.add(t, venn.Count(func(m uint64) bool { return m&3 == 3 }), 200_000)
		gone.add(t, venn.Count(func(m uint64) bool { return m&5 == 5 }), 0)
	}
	checkCoverage(t, "the size", size, false)
	checkCoverage(t, "an overlap", shared, false)
	checkCoverage(t, "what is gone", gone, true)
	if relative := size.rmse() / 500_000 * math.Sqrt(float64(params.registers())) / 128; relative > 0.0075 {
		t.Errorf("the error at the default p is %.2f%%", 100*relative)
	}
}

func TestAccuracyOfTwoHistories(t *testing.T) {
	r, params, trials := effort(t, 500, 500)
	var both, jaccard, left tally
	for range trials {
		blocks := make([]*Fingerprint, 30)
		for i := range blocks {
			blocks[i] = simulate(r, params, 10_000)
		}
		segments := churn(blocks, 20)
		c := must(CompareWhere([]Set{must(Replay(segments[:7]...)), must(Replay(segments...))}, func(m uint64) bool { return m&1 != 0 }, func(m uint64) bool { return m&2 != 0 }))
		both.add(t, c.Both, 130_000)
		jaccard.add(t, c.Jaccard, 13.0/27)
		left.add(t, must(Replay(segments[0], must(Union(blocks[:15]...)))).Count(), 50_000)
	}
	checkCoverage(t, "the overlap", both, false)
	checkCoverage(t, "Jaccard", jaccard, false)
	checkCoverage(t, "what is left", left, false)
}

func TestRemovalMeansWhatItSays(t *testing.T) {
	of := func(from, to int) *Fingerprint { return sketch(1, Params{}, from, to) }
	none := of(0, 0)
	for name, c := range map[string]struct {
		segments []*Fingerprint
		want     float64
	}{
		"1% is removed":           {[]*Fingerprint{of(0, 1e6), of(0, 1e4)}, 990_000},
		"all is removed":          {[]*Fingerprint{of(0, 1e4), of(0, 1e4)}, 0},
		"removed and added again": {[]*Fingerprint{of(0, 10), of(0, 5), of(0, 2)}, 7},
		"never there":             {[]*Fingerprint{of(0, 1e5), of(1e5, 2e5)}, 1e5},
		"removed before added":    {[]*Fingerprint{none, of(0, 10), of(0, 10)}, 10},
		"removed twice in a row":  {[]*Fingerprint{of(0, 10), of(0, 2), none, of(1, 4), none}, 6},
		"nothing at all":          {[]*Fingerprint{none, of(0, 3)}, 0},
	} {
		if got := must(Replay(c.segments...)).Count(); got.Low > c.want+0.01 || got.High < c.want || got.High-got.Low > 0.04*c.want+5 {
			t.Errorf("%s: got %+v, want %g", name, got, c.want)
		}
	}
	if _, err := Replay(of(0, 1), sketch(2, Params{}, 0, 1)); err == nil {
		t.Error("seeds mix")
	}
}

func TestAHistoryLeavesASmallSetItsOwnBounds(t *testing.T) {
	large, small := must(Replay(sketch(1, Params{}, 0, 1e5), sketch(1, Params{}, 0, 1e3))), sketch(1, Params{}, 9e5, 9e5+20)
	c := must(CompareWhere([]Set{small, large}, func(m uint64) bool { return m&1 != 0 }, func(m uint64) bool { return m&2 != 0 }))
	if c.A.Low < 19 || max(c.A.High, c.OnlyA.High, c.Both.High) > 21 {
		t.Errorf("a set of 20 has %+v, of which %+v are shared and %+v are not", c.A, c.Both, c.OnlyA)
	}
}

func TestAccuracyOfNoisyOverlaps(t *testing.T) {
	for epsilon, want := range map[float64]float64{4: 5500, 2: 10_000, 1: 31_000} {
		t.Run(fmt.Sprint(epsilon), func(t *testing.T) {
			r, params, trials := effort(t, 600, 600)
			// With fewer registers and as many fewer tokens, the error shrinks by the root of that.
			scale := 1 << (DefaultP - params.P)
			n, both := 1e6/scale, 1e5/scale
			var size, twoNoisy, oneNoisy tally
			for range trials {
				sets := simulateVenn(r, params, 2, pairSizes(n, n, both))
				a, b := must(sets[0].Flip(epsilon, r)), must(sets[1].Flip(epsilon, r))
				size.add(t, a.Count(), float64(n))
				twoNoisy.add(t, must(Fit(a, b)).Count(func(m uint64) bool { return m == 3 }), float64(both))
				oneNoisy.add(t, must(Fit[Set](sets[0], b)).Count(func(m uint64) bool { return m == 3 }), float64(both))
			}
			checkCoverage(t, "the size", size, false)
			checkCoverage(t, "two noisy", twoNoisy, scale > 1 && epsilon == 1)
			checkCoverage(t, "one noisy", oneNoisy, scale > 1 && epsilon == 1)
			if got := twoNoisy.rmse() * math.Sqrt(float64(scale)); got > 1.2*want {
				t.Errorf("the RMSE at the default p is %.0f, which is over 120%% of %.0f", got, want)
			}
		})
	}
}

func TestAccuracyOfNoiseAtTheEdges(t *testing.T) {
	for name, c := range map[string][3]int{"empty": {1000, 0, 0}, "tiny": {50, 50, 20}, "disjoint": {1e5, 1e5, 0}, "equal": {1e4, 1e4, 1e4}, "nested": {1e3, 1e5, 1e3}} {
		t.Run(name, func(t *testing.T) {
			r, params, trials := effort(t, 400, 400)
			var size, both, onlyB tally
			for range trials {
				sets := simulateVenn(r, params, 2, pairSizes(c[0], c[1], c[2]))
				noisy := must(DecodeNoisy(must(sets[1].Flip(2, r)).Encode()))
				got := must(CompareWhere([]Set{sets[0], noisy}, func(m uint64) bool { return m&1 != 0 }, func(m uint64) bool { return m&2 != 0 }))
				size.add(t, noisy.Count(), float64(c[1]))
				both.add(t, got.Both, float64(c[2]))
				onlyB.add(t, got.OnlyB, float64(c[1]-c[2]))
			}
			checkCoverage(t, "the size", size, true)
			checkCoverage(t, "the overlap", both, true)
			checkCoverage(t, "the rest", onlyB, true)
		})
	}
}

func TestEveryCellIsFlippedAlike(t *testing.T) {
	r, _, _ := effort(t, 1, 1)
	f := sketch(1, Params{}, 0, 1e6)
	noisy := must(f.Flip(1, r))
	for z, flipped := range xor.apply(&f.m, &noisy.m).lit {
		if share := float64(flipped) / (1 << DefaultP); math.Abs(share-1/(1+math.E)) > 0.015 {
			t.Errorf("level %d has %.3f flipped", z, share)
		}
	}
	if _, err := Decode(noisy.Encode()); err == nil {
		t.Error("noisy bits pass for clean ones")
	}
	if _, err := Fit[Set](noisy, sketch(1, Params{P: 10}, 0, 10)); err == nil {
		t.Error("noisy bits are folded")
	}
}
