// Package evolve measures how a set changes from one state to the next, judges
// whether it drifts, and steers a window to a steady size.
package evolve

import (
	"math"

	"github.com/hllmesh/hllmesh/hllset"
)

// A Delta is the change between two states of a set.
type Delta struct {
	Deleted  hllset.Estimate `json:"deleted"`
	Retained hllset.Estimate `json:"retained"`
	New      hllset.Estimate `json:"new"`
	// Flux is New less Deleted, and so may be negative.
	Flux hllset.Estimate `json:"flux"`
}

// DeltaOf returns the change from the first set of a comparison to the second.
func DeltaOf(c hllset.Comparison) Delta {
	return Delta{Deleted: c.OnlyA, Retained: c.Both, New: c.OnlyB, Flux: c.Growth}
}

// Gradient returns the Euclidean distance between two changes, as points (deleted, retained, new).
func Gradient(a, b Delta) float64 {
	return math.Hypot(math.Hypot(a.Deleted.Value-b.Deleted.Value, a.Retained.Value-b.Retained.Value), a.New.Value-b.New.Value)
}

// A Trend is the verdict on a set's latest changes.
type Trend string

// The trends of a set.
const (
	// Balanced: no flux stands out from the noise of its estimate.
	Balanced Trend = "balanced"
	// Growing and Decaying: the flux has kept one sign, and adds up to more than noise.
	Growing  Trend = "growing"
	Decaying Trend = "decaying"
	// Volatile: some flux stands out, without keeping a direction.
	Volatile Trend = "volatile"
)

// Judged is how many of the latest changes a verdict rests on.
const Judged = 5

const (
	// sustained is how many clear changes in a row make a drift.
	sustained = 3
	// clearly widens a 95% interval to about 99.8%, since each verdict tests several.
	clearly = 1.6
	// trifling is the share of a set's size within which even an exact flux is no news.
	trifling = 0.002
)

// Judge returns the trend of some successive changes, the latest last.
func Judge(changes []Delta) Trend {
	changes = changes[max(len(changes)-Judged, 0):]
	var sum, noise, signs float64
	var standing []float64 // the sign of each flux that stands out, or 0
	for _, d := range changes {
		margin := max(clearly*(d.Flux.High-d.Flux.Low)/2, trifling*(d.Retained.Value+d.Deleted.Value))
		sum, noise, signs = sum+d.Flux.Value, math.Hypot(noise, margin), signs+sign(d.Flux.Value, 0)
		standing = append(standing, sign(d.Flux.Value, margin))
	}
	var latest, notable float64
	for i, s := range standing {
		if notable += math.Abs(s); i >= len(standing)-sustained {
			latest += s
		}
	}
	switch {
	case latest == sustained || signs == Judged && sum > noise:
		return Growing
	case latest == -sustained || signs == -Judged && sum < -noise:
		return Decaying
	case notable > 0:
		return Volatile
	}
	return Balanced
}

func sign(value, margin float64) float64 {
	if math.Abs(value) <= margin {
		return 0
	}
	return math.Copysign(1, value)
}
