package align

import (
	"math"
	"slices"
)

// assign gives each row a column of its own, at the least total cost. There are
// no fewer columns than rows.
//
// This is the Hungarian method by shortest augmenting paths: each row in turn
// searches, as Dijkstra does, for the cheapest way to a free column.
func assign(cost [][]float64, columns int) matching {
	m, owner := newMatching(len(cost)), newMatching(columns)
	rowPrice, columnPrice := make([]float64, len(cost)), make([]float64, columns)
	distance, via, reached := make([]float64, columns), make([]int, columns), make([]bool, columns)
	for first := range cost {
		copy(distance, slices.Repeat([]float64{math.Inf(1)}, columns))
		clear(reached)
		end, length := none, 0.0
		for row := first; row != none; row = owner[end] {
			end = none
			for k, c := range cost[row] {
				if reached[k] {
					continue
				}
				if d := length + c - rowPrice[row] - columnPrice[k]; d < distance[k] {
					distance[k], via[k] = d, row
				}
				if end == none || distance[k] < distance[end] || distance[k] == distance[end] && owner[k] == none {
					end = k
				}
			}
			reached[end], length = true, distance[end]
		}
		rowPrice[first] += length
		for k := range columns {
			if reached[k] && k != end {
				rowPrice[owner[k]] += length - distance[k]
				columnPrice[k] -= length - distance[k]
			}
		}
		for end != none {
			row := via[end]
			owner[end] = row
			m[row], end = end, m[row]
		}
	}
	return m
}
