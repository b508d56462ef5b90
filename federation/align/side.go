package align

import (
	"cmp"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/lattice"
)

// A reading is a number, with the variance that the sketch gives it.
type reading struct{ value, variance float64 }

// A share is a part of a set, with the sketch's variance and the part that one token is.
type share struct{ value, variance, token float64 }

// A side is an outline in a canonical order, the largest set first.
type side struct {
	*lattice.Outline
	n     int
	sizes []reading
	// cover[j][i] is τ from set j to set i: the share of i that j covers. All of a
	// set's overlaps rise and fall with its size, and its shares do not.
	cover [][]share
}

func newSide(o *lattice.Outline, keep func(lattice.Set) bool) *side {
	var order []int
	mass := make([]int64, len(o.Sets)) // whole numbers, so that the order of adding is of no account
	for i, set := range o.Sets {
		for j := range o.Sets {
			mass[i] += int64(1e12 * o.Overlap(i, j) / max(o.Union, 1))
		}
		if keep(set) {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(i, j int) int {
		return cmp.Or(cmp.Compare(o.Sets[j].Size, o.Sets[i].Size), cmp.Compare(mass[j], mass[i]), cmp.Compare(o.Sets[i].Name, o.Sets[j].Name))
	})
	s := &side{Outline: o.Reorder(order), n: len(order), sizes: make([]reading, len(order)), cover: newGrid[share](len(order), len(order))}
	inParallel(s.n, func(j int) {
		for i, set := range s.Sets {
			params := hllset.Params{P: min(set.P, s.Sets[j].P), Levels: min(set.Levels, s.Sets[j].Levels)}
			overlap, tau := hllset.Deviation(params, s.Sets[j].Size, set.Size, s.Overlap(i, j))
			if i == j {
				s.sizes[i] = reading{max(set.Size, leastSize), overlap * overlap}
			} else {
				token := 1 / max(set.Size, leastSize)
				s.cover[j][i] = share{s.Overlap(i, j) * token, tau * tau, token}
			}
		}
	})
	return s
}

// leastSize stands for the size of an empty set, which only an anchor brings in.
const leastSize = 0.5

// shows reports whether set j visibly covers some of set i, and visibly not all.
func (s *side) shows(j, i int) (some, notAll bool) {
	r := s.cover[j][i]
	least := max(3*math.Sqrt(r.variance), r.token/2)
	return r.value > least, 1-r.value > least
}

// profile returns the shares of set i that the given sets cover, the largest
// first and without zeros. It does not depend on which of them is which.
func (s *side) profile(i int, among []int) []share {
	var list []share
	for _, j := range among {
		if r := s.cover[j][i]; r.value > 0 {
			list = append(list, r)
		}
	}
	slices.SortFunc(list, func(a, b share) int { return cmp.Compare(b.value, a.value) })
	return list
}

func newGrid[T share | float64](rows, columns int) [][]T {
	return slices.Collect(slices.Chunk(make([]T, rows*columns), max(columns, 1)))
}

// inParallel calls work for each number below n, on all cores.
func inParallel(n int, work func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				work(i)
			}
		})
	}
	workers.Wait()
}

func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
