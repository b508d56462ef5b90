package consensus

import (
	"math"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset/bundle"
)

// A Window makes a set forget: it has one segment for each epoch from First to
// Current, and at most Keep of them. Neither First nor Current ever goes back.
type Window struct {
	// Length is 0 where epochs advance by ticks.
	Length   time.Duration `msgpack:"length"`
	Keep     int           `msgpack:"keep"`
	First    int64         `msgpack:"first"`
	Current  int64         `msgpack:"current"`
	Steering *Steering     `msgpack:"steering,omitempty"`
}

// window returns the window of a new set, or nil. It includes the epochs
// before the present one, so that they can be filled in.
func (s Spec) window(now time.Time) *Window {
	if s.Keep == 0 {
		return nil
	}

	// Ticks count from 1. An epoch, and the one after it, must fit into the 32 bits that a key has for a segment.
	current := min(max(s.Current, 1), math.MaxUint32-1)
	if s.Length > 0 {
		current = bundle.EpochAt(s.Length, now)
	}
	earliest := min(current, 1)
	first := max(current+1-int64(s.Keep), earliest)
	return &Window{Length: s.Length, Keep: s.Keep, First: first, Current: current}
}

// epochEnd returns when the present epoch of a window ends, or zero if no time will end one.
func (s *Set) epochEnd() time.Time {
	if s.Window == nil || s.Window.Length == 0 {
		return time.Time{}
	}
	return time.Unix((s.Window.Current+1)*int64(s.Window.Length/time.Second), 0)
}

// Advance moves windows on to later epochs, and drops those of the sets in Expire
// that have expired by Now. To repeat it changes nothing.
type Advance struct {
	Windows []WindowAdvance `msgpack:"windows"`
	Expire  []string        `msgpack:"expire"`
	Now     time.Time       `msgpack:"now"`
	// Strict refuses the command if any window has gone, or has reached its To already.
	// Otherwise such a window is passed over.
	Strict bool `msgpack:"strict"`
}

// A WindowAdvance takes one window to the epoch To, with the decision of its steering if it has any.
type WindowAdvance struct {
	Set      Ref       `msgpack:"set"`
	To       int64     `msgpack:"to"`
	Decision *Decision `msgpack:"decision"`
}

func (s *state) advance(c *Advance) *Refusal {
	var sets []Set
	for _, a := range c.Windows {
		set, refusal := s.findAdvancing(a)
		if refusal != nil && c.Strict {
			return refusal
		}
		if refusal == nil {
			sets = append(sets, set.advanced(a))
		}
	}
	s.putSets(sets)

	for _, name := range c.Expire {
		set, exists := s.sets.get(name)
		if exists && !set.Expires.IsZero() && !set.Expires.After(c.Now) {
			s.removeSet(name)
		}
	}
	return nil
}

// findAdvancing returns the set of an advance, if it is a window that can still go to that epoch.
func (s *state) findAdvancing(a WindowAdvance) (Set, *Refusal) {
	set, refusal := s.find(a.Set)
	if refusal != nil {
		return Set{}, refusal
	}
	if set.Window == nil || a.To <= set.Window.Current || a.To >= math.MaxUint32 {
		return Set{}, refuse(Stale, "set %q has advanced in the meantime", set.Name)
	}
	return set, nil
}

// advanced returns a copy of the set with its window moved on.
func (s Set) advanced(a WindowAdvance) Set {
	window := s.Window.clone()
	keep := window.Keep
	if window.Steering != nil && a.Decision != nil {
		keep = window.Steering.adopt(*a.Decision, window.Keep)
	}
	window.Current = a.To
	window.First = max(window.First, a.To+1-int64(keep))
	s.Window = window

	// A seed that was added late is complete once the epochs that it missed have left the window.
	s.Lanes = slices.Clone(s.Lanes)
	for i, seed := range s.Lanes {
		if seed.Short && seed.Since > 0 && seed.Since <= window.First {
			s.Lanes[i].markComplete()
		}
	}
	return s
}

// clone copies a window and its steering, so that a handler may change their fields.
func (w *Window) clone() *Window {
	clone := *w
	if w.Steering != nil {
		clone.Steering = new(*w.Steering)
	}
	return &clone
}

// SetExpiry says when some sets expire. The zero time is never. Sets that are missing are passed over.
type SetExpiry struct {
	Sets []Expiry `msgpack:"sets"`
}

// An Expiry is the time at which one set is to be dropped.
type Expiry struct {
	Name string    `msgpack:"name"`
	At   time.Time `msgpack:"at"`
}

func (s *state) setExpiry(c *SetExpiry) *Refusal {
	for _, e := range c.Sets {
		if set, exists := s.sets.get(e.Name); exists {
			set.Expires = e.At
			s.sets.put(set)
		}
	}
	return nil
}
