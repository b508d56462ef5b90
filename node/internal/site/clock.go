package site

import (
	"context"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
)

// now returns a moment that the clocks of a majority of the voters have reached. So one
// clock that is wrong, even the leader's, forgets nothing early.
//
// It waits for no more voters once a majority agrees. Otherwise it takes the latest such moment.
func (s *Site) now(ctx context.Context) (time.Time, error) {
	const agreement = time.Second
	m, _ := s.Catalog.Membership()
	clocks := make(chan time.Time, len(m.Voters))
	for _, node := range m.Voters {
		// To cancel the stragglers would close their connections.
		go func() { clocks <- s.clockOf(context.WithoutCancel(ctx), node) }()
	}

	majority := len(m.Voters)/2 + 1
	var times []time.Time // the latest first
	for range m.Voters {
		if clock := <-clocks; !clock.IsZero() {
			times = append(times, clock)
		}
		slices.SortFunc(times, func(a, b time.Time) int { return b.Compare(a) })
		for last := majority - 1; last < len(times); last++ {
			if times[last+1-majority].Sub(times[last]) <= agreement {
				return times[majority-1].UTC(), nil
			}
		}
	}
	if len(times) < majority {
		return time.Time{}, api.Errorf(api.Unavailable, "no majority of the site's voters could be asked for the time, and nothing was changed")
	}
	return times[majority-1].UTC(), nil
}

// clockOf returns the zero time for a node that does not answer.
func (s *Site) clockOf(ctx context.Context, node string) time.Time {
	if node == s.NodeID {
		return time.Now()
	}
	if g := s.Monitor.Greet(ctx, node); g != nil {
		return g.Time
	}
	return time.Time{}
}
