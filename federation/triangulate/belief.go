package triangulate

import "math"

// A graph joins each survivor to its cell in every context.
type graph struct {
	contexts int
	// cellOf has the cells of survivor i at i·contexts and after.
	cellOf []int32
	chance []float64 // that one token hits each cell
	degree []int32
}

func newGraph(contexts []*context, places []int) *graph {
	g := &graph{contexts: len(contexts), cellOf: make([]int32, len(places)*len(contexts))}
	for k, c := range contexts {
		cells := make(map[Mark]int32)
		for i, at := range places {
			cell, known := cells[c.marks[at]]
			if !known {
				cell = int32(len(g.chance))
				cells[c.marks[at]] = cell
				g.chance, g.degree = append(g.chance, c.params.Chance(c.marks[at].Level())), append(g.degree, 0)
			}
			g.cellOf[i*g.contexts+k] = cell
			g.degree[cell]++
		}
	}
	return g
}

func (g *graph) isAloneSomewhere(survivor int) bool {
	for _, cell := range g.cellOf[survivor*g.contexts:][:g.contexts] {
		if g.degree[cell] == 1 {
			return true
		}
	}
	return false
}

const (
	maxSweeps = 60
	// A sweep that moves no probability by more than this is the last.
	converged = 1e-3
	// maxRatio stands for a cell that nothing else can explain.
	maxRatio = 1e9
	// damping is the part of a message that the next sweep keeps.
	damping = 0.3
)

// propagate returns each survivor's probability, by belief propagation. A lit
// cell is the OR of its survivors and of the given number of outside tokens.
//
// A survivor's message to a cell is kept as its load, −log of the chance that it
// is absent. A cell is dark without a survivor with chance exp(−the others' loads).
func (g *graph) propagate(priorOdds, outside float64) []float64 {
	loads, totals := make([]float32, len(g.cellOf)), make([]float64, len(g.chance))
	for cell, q := range g.chance {
		totals[cell] = outside * q
	}
	first := float32(math.Log1p(priorOdds))
	for edge, cell := range g.cellOf {
		loads[edge] = first
		totals[cell] += float64(first)
	}
	probabilities, ratios := make([]float64, len(g.cellOf)/g.contexts), make([]float64, g.contexts)
	for sweep, moved := 0, 1.0; sweep < maxSweeps && moved > converged; sweep++ {
		moved = 0
		for i := range probabilities {
			cells, own := g.cellOf[i*g.contexts:][:g.contexts], loads[i*g.contexts:][:g.contexts]
			odds := priorOdds
			for k, cell := range cells {
				ratios[k] = 1 / max(-math.Expm1(float64(own[k])-totals[cell]), 1/maxRatio)
				odds = min(odds*ratios[k], 1e30)
			}
			for k, cell := range cells {
				load := float32(damping*float64(own[k]) + (1-damping)*math.Log1p(min(odds/ratios[k], maxRatio)))
				totals[cell] += float64(load) - float64(own[k])
				own[k] = load
			}
			p := odds / (1 + odds)
			moved, probabilities[i] = max(moved, math.Abs(p-probabilities[i])), p
		}
	}
	return probabilities
}
