package evolve

import (
	"errors"
	"math"

	"github.com/hllmesh/hllmesh/hllset"
)

// Steering holds a window at one size, and so its flux near zero, by two controls:
// how many epochs it keeps, and how novel a batch must be in order to be admitted.
// Both discard data.
type Steering struct {
	// Target is the size to hold, at the end of each epoch.
	Target float64 `json:"target"`
	// MinKeep and MaxKeep bound the number of epochs.
	MinKeep int `json:"min_keep"`
	MaxKeep int `json:"max_keep"`
	// MaxNovelty bounds the threshold. At 0 no batch is ever refused.
	MaxNovelty float64 `json:"max_novelty"`
}

// Validate checks the bounds.
func (s Steering) Validate() error {
	switch {
	case !(s.Target >= 1 && s.Target < 1<<64):
		return errors.New("steering needs a size of 1 or more to hold: fill the window first, or give a target")
	case s.MinKeep < 1 || s.MinKeep > s.MaxKeep:
		return errors.New("the least number of epochs to keep must be from 1 to the window's own")
	case !(s.MaxNovelty >= 0 && s.MaxNovelty < 1):
		return errors.New("the novelty threshold must be from 0 to below 1")
	}
	return nil
}

// Controls are the settings for one epoch.
type Controls struct {
	// Keep is the number of epochs in the window. The forgetting rate λ is its inverse.
	Keep int `json:"keep"`
	// Novelty, θ, is the least share of a batch's tokens that must be new to the window.
	Novelty float64 `json:"novelty"`
}

const (
	// reluctance is how much nearer to the target, as a share of it, another number
	// of epochs must come. It keeps noise from moving the control to and fro.
	reluctance = 0.03
	// tolerance is how far the size may stray before the threshold moves, by noveltyStep.
	tolerance, noveltyStep = 0.1, 0.1
)

// Decide returns the controls for the next epoch, from those of the epoch that
// ends and from the window's epochs, the oldest first. It expects the next epoch
// to be like the last.
func (s Steering) Decide(now Controls, epochs []*hllset.Fingerprint) (Controls, error) {
	if len(epochs) == 0 {
		return now, errors.New("a window has at least one epoch")
	}
	// sizes[k] is that of the last k epochs.
	sizes, union := []float64{0}, epochs[len(epochs)-1]
	for k := range epochs {
		var err error
		if union, err = hllset.Union(union, epochs[len(epochs)-1-k]); err != nil {
			return now, err
		}
		sizes = append(sizes, union.Count().Value)
	}
	older, err := hllset.Union(epochs[:max(len(epochs)-1, 1)]...)
	if err != nil {
		return now, err
	}
	inflow := sizes[len(epochs)]
	if len(epochs) > 1 {
		inflow -= older.Count().Value
	}
	// The next window has the next epoch, and the last keep−1 of these.
	miss := func(keep int) float64 { return (max(sizes[keep-1]+inflow, sizes[1]) - s.Target) / s.Target }
	least, most := min(s.MinKeep, len(sizes)), min(s.MaxKeep, len(sizes))
	held := min(max(now.Keep, least), most)
	next := Controls{Keep: held, Novelty: now.Novelty}
	for keep := least; keep <= most; keep++ {
		if off := math.Abs(miss(keep)); off < math.Abs(miss(held))-reluctance && off < math.Abs(miss(next.Keep)) {
			next.Keep = keep
		}
	}
	// Batches are refused only where forgetting can do no more, and admitted again first.
	if next.Keep = max(next.Keep, s.MinKeep); miss(least) > tolerance {
		next.Novelty += noveltyStep
	} else if next.Keep > s.MinKeep || miss(least) < -tolerance {
		next.Novelty -= noveltyStep
	}
	next.Novelty = min(max(math.Round(next.Novelty*1000)/1000, 0), s.MaxNovelty)
	return next, nil
}
