package admin

import (
	"context"
	"encoding/hex"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/port"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

// Status asks every node how it is. It needs no majority.
func (c *Cluster) Status(ctx context.Context, caller access.Caller, _ api.Empty) (*api.Status, error) {
	status := &api.Status{
		Node:      c.NodeID,
		Site:      c.Catalog.Site().ID,
		Leader:    c.Raft.Leader(),
		Level:     c.Catalog.Level(),
		Sets:      c.Catalog.CountSets(caller.Pattern),
		Peers:     len(c.Catalog.Peers()),
		Memory:    c.Memory(),
		MaxMemory: c.MaxMemory,
		Disk:      c.Disk.Size(),
	}
	if status.Site != "" {
		status.Identity = c.Identity()
	}
	members, catalogsDiffer := c.askMembers(ctx)
	status.Members = members

	status.Warnings = warningsOf(status)
	status.Warnings = append(status.Warnings, upgradeWarnings(status)...)
	status.Warnings = append(status.Warnings, trendWarnings(c.Trends(ctx, caller))...)
	if caller.IsAdmin() {
		status.Warnings = append(status.Warnings, c.unfinishedWork()...)
	}
	if catalogsDiffer && !slices.ContainsFunc(members, func(m api.Member) bool { return m.Diverged }) {
		status.Warnings = append(status.Warnings, undecidedCatalogs)
	}
	return status, nil
}

// askMembers describes the members, and the nodes that are joining.
// It also reports whether the catalog of any of them differs from this node's.
func (c *Cluster) askMembers(ctx context.Context) (members []api.Member, catalogsDiffer bool) {
	membership, _ := c.Catalog.Membership()
	known := slices.Concat(membership.Voters, membership.NonVoters)
	nodes := slices.Concat(known, c.Members.Alive())
	slices.Sort(nodes)
	nodes = slices.DeleteFunc(slices.Compact(nodes), c.hasRemoved)

	asked := time.Now()
	greetings := c.greetAll(ctx, nodes)
	var foremost uint64
	for _, g := range greetings {
		if g != nil {
			foremost = max(foremost, g.Index)
			catalogsDiffer = catalogsDiffer || g.Disagrees
		}
	}

	for i, node := range nodes {
		// Gossip takes a while to give up on a node that has been replaced.
		if greetings[i] == nil && !slices.Contains(known, node) {
			continue
		}
		member := describeMember(greetings[i], foremost, asked)
		member.ID = node
		member.Voter = slices.Contains(membership.Voters, node)
		member.Address, _ = port.API.Of(c.Members, node)
		members = append(members, member)
	}
	return members, catalogsDiffer
}

// describeMember returns what a node's greeting says of it. Foremost is the highest index that any catalog has reached.
func describeMember(g *rpc.Greeting, foremost uint64, asked time.Time) api.Member {
	if g == nil {
		return api.Member{}
	}
	return api.Member{
		Up:           true,
		Version:      g.Version,
		Level:        g.Level,
		Lag:          foremost - g.Index,
		Digest:       hex.EncodeToString(g.Root[:]),
		Damaged:      g.Damaged,
		Failing:      g.Failing,
		DiskFree:     g.DiskFree,
		DiskLow:      g.DiskLow,
		DiskFull:     g.DiskFull,
		Diverged:     g.Diverged,
		ClockSeconds: g.Time.Sub(asked).Round(10 * time.Millisecond).Seconds(),
	}
}
