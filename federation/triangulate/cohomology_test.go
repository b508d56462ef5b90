package triangulate

import (
	"math/big"
	"math/rand/v2"
	"runtime"
	"strconv"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
)

// reduce takes the columns of a matrix over GF(2), as bit sets. It returns its rank, and a basis of its kernel.
func reduce(columns []*big.Int) (rank int, kernel []*big.Int) {
	type pivot struct{ column, combination *big.Int }
	pivots := make(map[int]pivot)
	for i, given := range columns {
		column, combination := new(big.Int).Set(given), new(big.Int).SetBit(new(big.Int), i, 1)
		for p, found := pivots[column.BitLen()]; found; p, found = pivots[column.BitLen()] {
			column.Xor(column, p.column)
			combination.Xor(combination, p.combination)
		}
		if column.Sign() == 0 {
			kernel = append(kernel, combination)
		} else {
			pivots[column.BitLen()] = pivot{column, combination}
		}
	}
	return len(pivots), kernel
}

// The contexts are the vertices of a path. A vertex's stalk is spanned by the candidates lit there, and an edge's by all.
func TestH0AndH1AreThoseOfTheExplicitMatrices(t *testing.T) {
	r, obstructed := rand.New(rand.NewPCG(1, 1)), 0
	for trial := range 200 {
		candidates := numbers(r.IntN(4), 60)
		var locals []Local
		for i := range 2 + r.IntN(3) {
			locals = append(locals, contextsOf(strconv.Itoa(10*trial+i), 4, 1, numbers(0, 12+r.IntN(2)))...)
		}
		type generator struct {
			context int
			cell    hllset.Cell
		}
		var generators []generator
		var coboundary []*big.Int
		for i, l := range locals {
			for at, token := range candidates {
				if cell, lit := must(l.Fingerprint.Prober(l.Seed)).Probe(token); lit {
					column := new(big.Int)
					for edge := max(i-1, 0); edge <= min(i, len(locals)-2); edge++ {
						column.SetBit(column, edge*len(candidates)+at, 1)
					}
					generators, coboundary = append(generators, generator{i, cell}), append(coboundary, column)
				}
			}
		}
		_, sections := reduce(coboundary)
		result := sieve(t, locals, candidates).Result(false)
		for i, l := range locals {
			toCells := make([]*big.Int, len(sections))
			for s, section := range sections {
				toCells[s] = new(big.Int)
				for g, of := range generators {
					if at := 16*of.cell.Level() + of.cell.Register(); of.context == i && section.Bit(g) == 1 {
						toCells[s].SetBit(toCells[s], at, 1^toCells[s].Bit(at))
					}
				}
			}
			if rank, _ := reduce(toCells); result.H0 != len(sections) || result.Contexts[i].H1 != l.Fingerprint.Cells().Len()-rank {
				t.Fatalf("trial %d: h0 = %d and h1 = %d; the kernel has dimension %d, and the map rank %d", trial, result.H0, result.Contexts[i].H1, len(sections), rank)
			}
		}
		obstructed += min(result.H1, 1)
	}
	if obstructed < 20 || obstructed > 190 {
		t.Errorf("h1 is above 0 in %d trials of 200, so they test one case only", obstructed)
	}
}

func TestSizeOverH0PredictsPrecision(t *testing.T) {
	r, candidates := rand.New(rand.NewPCG(2, 2)), numbers(0, 10_000)
	var precise, imprecise []float64
	for trial := range 120 {
		set := numbers(0, 50+r.IntN(700))
		result := sieve(t, contextsOf(strconv.Itoa(trial), 8, 4+r.IntN(7), set), candidates).Result(false)
		size := 0.0
		for _, c := range result.Contexts {
			size += c.Size.Value / float64(len(result.Contexts))
		}
		if score := size / float64(result.H0); float64(len(set)) >= 0.95*float64(result.H0) {
			precise = append(precise, score)
		} else {
			imprecise = append(imprecise, score)
		}
	}
	auc := 0.0
	for _, a := range precise {
		for _, b := range imprecise {
			if a > b {
				auc += 1 / float64(len(precise)*len(imprecise))
			}
		}
	}
	if t.Logf("AUC %.3f, of %d precise runs against %d", auc, len(precise), len(imprecise)); auc < 0.96 {
		t.Error("want 0.96 or more")
	}
}

func TestTenMillionCandidatesTakeMemoryOnlyForSurvivors(t *testing.T) {
	s, batch := must(NewSieve(contextsOf("here", 14, 8, numbers(0, 1000)))), make([][]byte, 1000)
	for first := 0; first < 10_000_000; first += len(batch) {
		for i := range batch {
			batch[i] = strconv.AppendInt(batch[i][:0], int64(first+i), 10)
		}
		check(t, s.Add(batch))
	}
	var memory runtime.MemStats
	runtime.GC()
	if runtime.ReadMemStats(&memory); memory.HeapAlloc > 8<<20 || s.Result(true).H0 != 1000 {
		t.Errorf("%d survivors take %d bytes", s.Result(true).H0, memory.HeapAlloc)
	}
}
