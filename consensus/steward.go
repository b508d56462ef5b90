package consensus

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/hllmesh/hllmesh/seeds"
)

// MaxVoters is the most voters in a site. Further nodes are non-voters, which
// hold every set and take every request, but count in no majority.
const MaxVoters = 5

// Roster is what the leader needs in order to take in new nodes.
type Roster interface {
	// Alive returns the ids of the nodes that gossip sees.
	Alive() []string
	// CatchUp has a node pull every fingerprint that this one holds.
	CatchUp(ctx context.Context, node string) error
	// Settle brings a majority of the voters up to date with every fingerprint
	// acknowledged so far.
	Settle(ctx context.Context) error
}

// Steward does the leader's duties whenever this node leads, until ctx ends. It
// founds a new site, takes in the nodes that gossip has found, and removes those
// that were expelled.
//
// Fingerprints do not travel through the log, so Raft's rule of one voter at a
// time does not protect them on its own: a majority overlaps those of the next
// configuration, but not those of the one after. Each change is therefore
// settled before another begins.
func (r *Raft) Steward(ctx context.Context, roster Roster) {
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	var leader string
	var pausedUntil time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if now := r.Leader(); now != leader {
			if leader = now; leader == "" {
				r.Logger.Warn("the site has no leader")
			} else {
				r.Logger.Info("the site has a leader", "leader", leader)
			}
		}
		if leader != r.NodeID || time.Now().Before(pausedUntil) || r.nextDuty(roster) == nil {
			continue
		}
		// A new leader's catalog may lag its log, so the duty is chosen again after a barrier.
		err := wait(ctx, r.raft.Barrier(proposeTimeout))
		if duty := r.nextDuty(roster); err == nil && duty != nil {
			err = duty(ctx)
		}
		if err != nil && ctx.Err() == nil {
			r.Logger.Warn("a change of membership failed, and will be tried again", "error", err)
			pausedUntil = time.Now().Add(time.Second)
		}
	}
}

// Found gives a site that was just bootstrapped its id and its key.
func (r *Raft) Found(ctx context.Context) error {
	err := r.Propose(ctx, Command{Found: &Found{ID: rand.Text(), Key: seeds.NewKey()}})
	if r.Catalog.Site().ID != "" {
		return nil // by this command or by an earlier one
	}
	return err
}

// nextDuty returns the next thing for the leader to do, or nil.
func (r *Raft) nextDuty(roster Roster) func(context.Context) error {
	if r.Catalog.Site().ID == "" {
		return r.Found
	}
	m, _ := r.Catalog.Membership()
	alive := roster.Alive()
	for _, node := range alive {
		if !slices.Contains(slices.Concat(m.Voters, m.NonVoters, m.Expelled), node) {
			return func(ctx context.Context) error {
				r.Logger.Info("adding a node", "node", node)
				return wait(ctx, r.raft.AddNonvoter(raft.ServerID(node), raft.ServerAddress(node), 0, proposeTimeout))
			}
		}
	}
	if m.Settled != m.Changed {
		return func(ctx context.Context) error {
			if err := roster.Settle(ctx); err != nil {
				return fmt.Errorf("bring the new voters up to date: %w", err)
			}
			return r.Propose(ctx, Command{Settle: &Settle{Changed: m.Changed}})
		}
	}
	for _, node := range slices.Concat(m.NonVoters, m.Voters) {
		if node == r.NodeID && slices.Contains(m.Expelled, node) {
			return r.StepDown
		} else if slices.Contains(m.Expelled, node) {
			return func(ctx context.Context) error {
				r.Logger.Info("removing a node", "node", node)
				return wait(ctx, r.raft.RemoveServer(raft.ServerID(node), 0, proposeTimeout))
			}
		}
	}
	for _, node := range m.NonVoters {
		if len(m.Voters) < MaxVoters && slices.Contains(alive, node) {
			return func(ctx context.Context) error {
				if err := roster.CatchUp(ctx, node); err != nil {
					return fmt.Errorf("bring node %s up to date: %w", node, err)
				}
				r.Logger.Info("making a node a voter", "node", node)
				return wait(ctx, r.raft.AddVoter(raft.ServerID(node), raft.ServerAddress(node), 0, proposeTimeout))
			}
		}
	}
	return nil
}
