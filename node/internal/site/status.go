package site

import (
	"context"
	"encoding/hex"
	"slices"
	"sync"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

// Greeting answers another node's hello.
func (s *Site) Greeting(h *rpc.Hello) *rpc.Greeting {
	g := s.Monitor.Answer(h)
	g.Version, g.Joined, g.Time = s.Version, s.Raft.Joined(), time.Now()
	g.Root, g.Damaged, g.Expelled = s.Replica.Root(), s.Replica.Damaged(), s.hasExpelled(h.From)
	g.TakenIn = s.Raft.IsTakenIn(h.From, s.Monitor.Health())
	if err := s.Store.Failing(); err != nil {
		g.Failing = err.Error()
	}
	return g
}

// CountSets returns the number of sets that a caller may see.
func (s *Site) CountSets(access Access) int {
	if access.Pattern == "" {
		return s.Catalog.SetCount()
	}
	return len(s.Catalog.Sets(access.covers))
}

// Status asks every node how it is. It needs no majority.
func (s *Site) Status(ctx context.Context, _ api.Empty) (*api.Status, error) {
	m, _ := s.Catalog.Membership()
	status := &api.Status{
		Node: s.NodeID, Site: s.Catalog.Site().ID, Leader: s.Raft.Leader(), Sets: s.CountSets(AccessOf(ctx)), Peers: len(s.Catalog.Peers()),
		Memory: s.Replica.Memory(), MaxMemory: s.MaxMemory, Level: s.Catalog.Level(),
	}
	if status.Site != "" {
		status.Identity = s.Federation.Identity().String()
	}
	nodes := slices.Compact(slices.Sorted(slices.Values(slices.Concat(m.Voters, m.NonVoters, s.Members.Alive()))))
	nodes = slices.DeleteFunc(nodes, s.hasExpelled)
	asked := time.Now()
	greetings := s.greetAll(ctx, nodes)
	var disagrees bool
	var foremost uint64
	for _, g := range greetings {
		if g != nil {
			foremost = max(foremost, g.Index)
			disagrees = disagrees || g.Disagrees
		}
	}
	for i, node := range nodes {
		// Gossip takes a while to give up on a node that has been replaced.
		if greetings[i] == nil && !slices.Contains(m.Voters, node) && !slices.Contains(m.NonVoters, node) {
			continue
		}
		member := api.Member{ID: node, Voter: slices.Contains(m.Voters, node)}
		if address, known := s.Address(node, APIPort); known {
			member.Address = address
		}
		if g := greetings[i]; g != nil {
			member.Up, member.Lag, member.Digest = true, foremost-g.Index, hex.EncodeToString(g.Root[:])
			member.Damaged, member.Failing, member.ClockSeconds = g.Damaged, g.Failing, g.Time.Sub(asked).Round(10*time.Millisecond).Seconds()
			member.Version, member.Level, member.Diverged = g.Version, g.Level, g.Diverged
		}
		status.Members = append(status.Members, member)
	}
	status.Warnings = slices.Concat(warningsOf(status), upgradeWarnings(status), s.dataWarnings(ctx))
	if disagrees && !slices.ContainsFunc(status.Members, func(m api.Member) bool { return m.Diverged }) {
		status.Warnings = append(status.Warnings, undecidedCatalogs)
	}
	if status.Warnings == nil {
		status.Warnings = []api.Warning{}
	}
	return status, nil
}

// greetAll returns nil for each node that does not answer.
func (s *Site) greetAll(ctx context.Context, nodes []string) []*rpc.Greeting {
	greetings := make([]*rpc.Greeting, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		if node == s.NodeID {
			greetings[i] = s.Greeting(&rpc.Hello{From: node})
		} else {
			asking.Go(func() { greetings[i] = s.Monitor.Greet(ctx, node) })
		}
	}
	asking.Wait()
	return greetings
}
