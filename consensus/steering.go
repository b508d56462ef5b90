package consensus

import (
	"time"

	"github.com/hllmesh/hllmesh/hllset/evolve"
)

// keptDecisions is how many of its decisions, and of its refused batches, a steered set remembers.
const keptDecisions = 100

// Steering is the state of the controller that holds a window near a target size. Package evolve
// makes its decisions, and the catalog only records them. The types of that package are stored
// under their Go names.
type Steering struct {
	Bounds evolve.Steering `msgpack:"bounds"`
	// DryRun records decisions and refusals, and acts on none.
	DryRun    bool            `msgpack:"dry_run"`
	Controls  evolve.Controls `msgpack:"controls"`
	Decisions []Decision      `msgpack:"decisions"`
	Declined  []Declined      `msgpack:"declined"`
}

// A Decision has the Controls that were chosen for an Epoch, when the window had a Size.
type Decision struct {
	Epoch    int64           `msgpack:"epoch"`
	Size     float64         `msgpack:"size"`
	Controls evolve.Controls `msgpack:"controls"`
}

// A Declined is a batch of tokens that steering refused, because its Novelty,
// the share that was new, was below the Threshold.
type Declined struct {
	Time      time.Time `msgpack:"time"`
	Tokens    float64   `msgpack:"tokens"`
	Novelty   float64   `msgpack:"novelty"`
	Threshold float64   `msgpack:"threshold"`
}

// adopt records a decision, and returns how many epochs the window is to keep, of the most that it may.
func (s *Steering) adopt(decision Decision, mostEpochs int) (keep int) {
	s.Controls = decision.Controls
	s.Decisions = appendRecent(s.Decisions, decision, keptDecisions)
	if s.DryRun {
		return mostEpochs
	}
	return min(max(decision.Controls.Keep, s.Bounds.MinKeep), mostEpochs)
}

// Steer starts or changes the steering of a window. Without Bounds it ends it.
type Steer struct {
	Set    Ref              `msgpack:"set"`
	Bounds *evolve.Steering `msgpack:"bounds"`
	DryRun bool             `msgpack:"dry_run"`
}

func (s *state) steer(c *Steer) *Refusal {
	set, refusal := s.findWindow(c.Set)
	if refusal != nil {
		return refusal
	}
	if c.Bounds == nil {
		set.Window.Steering = nil
		s.sets.put(set)
		return nil
	}
	if err := c.Bounds.Validate(); err != nil {
		return refuse(Invalid, "%v", err)
	}

	// Other bounds keep the history, and start from the whole window again.
	if set.Window.Steering == nil {
		set.Window.Steering = new(Steering)
	}
	steering := set.Window.Steering
	steering.Bounds = *c.Bounds
	steering.DryRun = c.DryRun
	steering.Controls = evolve.Controls{Keep: set.Window.Keep}
	s.sets.put(set)
	return nil
}

// Decline records a batch that steering has refused.
type Decline struct {
	Set   Ref      `msgpack:"set"`
	Batch Declined `msgpack:"batch"`
}

func (s *state) decline(c *Decline, now time.Time) *Refusal {
	set, refusal := s.findWindow(c.Set)
	if refusal != nil {
		return refusal
	}
	steering := set.Window.Steering
	if steering == nil {
		return refuse(Stale, "set %q is no longer steered", c.Set.Name)
	}

	batch := c.Batch
	batch.Time = now
	steering.Declined = appendRecent(steering.Declined, batch, keptDecisions)
	s.sets.put(set)
	return nil
}

// findWindow returns a set with a copy of its window, which the caller may change before it puts the set back.
func (s *state) findWindow(ref Ref) (Set, *Refusal) {
	set, refusal := s.find(ref)
	if refusal != nil {
		return Set{}, refusal
	}
	if set.Window == nil {
		return Set{}, refuse(Invalid, "set %q is no window: make one with create --keep", ref.Name)
	}
	set.Window = set.Window.clone()
	return set, nil
}
