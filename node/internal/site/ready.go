package site

import (
	"context"
	"errors"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
)

// A Check is one condition for being ready. Err is nil if it holds.
type Check struct {
	Name string
	Err  error
}

// Readiness tells whether this node can serve quorum writes, and stand in a majority for
// everything else. A rolling restart that waits for it may then go on to the next node.
func (s *Site) Readiness(ctx context.Context) []Check {
	check := func(name string, holds bool, problem string) Check {
		if holds {
			return Check{Name: name}
		}
		return Check{name, errors.New(problem)}
	}
	hasMajority := s.briefBarrier(ctx) == nil // whose error would name nodes to anyone who asks
	return []Check{
		check("site", s.Catalog.Site().ID != "", "not founded or joined yet"),
		check("member", s.IsTakenIn(ctx), "this node is not taken in yet"),
		check("leader", s.Raft.IsFollowing(), "there is none, or its log has not reached this node yet"),
		check("majority", hasMajority, "no majority of the voters answers"),
		check("disk", !s.Replica.Damaged() && !s.Monitor.Diverged(), "this node has found damage, and status tells more"),
	}
}

// IsTakenIn reports whether this node is a member, and has since its start had the place that it is to have.
func (s *Site) IsTakenIn(ctx context.Context) bool {
	m, _ := s.Catalog.Membership()
	if !slices.Contains(m.Voters, s.NodeID) && !slices.Contains(m.NonVoters, s.NodeID) {
		return false
	}
	if !s.isTakenIn.Load() && s.Raft.IsFollowing() && s.hasPlace(ctx) {
		s.isTakenIn.Store(true)
	}
	return s.isTakenIn.Load()
}

// hasPlace asks the leader. A new node cannot tell by itself that it has the address of a dead voter.
func (s *Site) hasPlace(ctx context.Context) bool {
	g := s.greetAll(ctx, []string{s.Raft.Leader()})[0]
	if g != nil && g.Level == consensus.FirstLevel { // which does not say
		return s.Raft.IsTakenIn(s.NodeID, s.Monitor.Health())
	}
	return g != nil && g.TakenIn
}
