package site

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

// probeTimeout is how long a node may take to count as up, or a majority as there.
const probeTimeout = 1500 * time.Millisecond

// Greeting tells another node of this one.
func (s *Site) Greeting(to string) *rpc.Greeting {
	_, index := s.Catalog.Membership()
	g := &rpc.Greeting{
		Node: s.NodeID, Joined: s.Raft.Joined(), Index: index, Root: s.Replica.Root(), Time: time.Now(),
		Damaged: s.Replica.Damaged(), Expelled: s.hasExpelled(to),
	}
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
		Memory: s.Replica.Memory(), MaxMemory: s.MaxMemory,
	}
	if status.Site != "" {
		status.Identity = s.Federation.Identity().String()
	}
	nodes := slices.Compact(slices.Sorted(slices.Values(slices.Concat(m.Voters, m.NonVoters, s.Members.Alive()))))
	nodes = slices.DeleteFunc(nodes, s.hasExpelled)
	asked := time.Now()
	greetings := s.greetAll(ctx, nodes)
	var foremost uint64
	for _, g := range greetings {
		if g != nil {
			foremost = max(foremost, g.Index)
		}
	}
	for i, node := range nodes {
		member := api.Member{ID: node, Voter: slices.Contains(m.Voters, node)}
		if address, known := s.Address(node, APIPort); known {
			member.Address = address
		}
		if g := greetings[i]; g != nil {
			member.Up, member.Lag, member.Digest = true, foremost-g.Index, hex.EncodeToString(g.Root[:])
			member.Damaged, member.Failing, member.ClockSeconds = g.Damaged, g.Failing, g.Time.Sub(asked).Round(10*time.Millisecond).Seconds()
		}
		status.Members = append(status.Members, member)
	}
	status.Warnings = append(warningsOf(status), s.dataWarnings(ctx)...)
	return status, nil
}

// greetAll returns nil for each node that does not answer.
func (s *Site) greetAll(ctx context.Context, nodes []string) []*rpc.Greeting {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	greetings := make([]*rpc.Greeting, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		if node == s.NodeID {
			greetings[i] = s.Greeting(node)
		} else {
			asking.Go(func() { greetings[i], _ = s.Mesh.Hello(ctx, node, &rpc.Hello{From: s.NodeID}) })
		}
	}
	asking.Wait()
	return greetings
}

// maxUsualLag is how far a catalog can be behind only because changes are under way.
const maxUsualLag = 100

// maxUsualSkew is in seconds, and well above the time that a greeting may take.
const maxUsualSkew = 10

func warningsOf(s *api.Status) []api.Warning {
	warnings := []api.Warning{}
	warn := func(code, remedy, format string, args ...any) {
		warnings = append(warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, args...), Remedy: remedy})
	}
	voters, up := 0, 0
	for _, m := range s.Members {
		switch {
		case !m.Up:
			warn("node_down", "start it again; if it is gone for good, run: hllmesh node remove "+m.ID, "node %s (%s) does not answer", m.ID, m.Address)
		case m.Failing != "":
			warn("disk", "free some space on its disk, or replace the node", "node %s cannot write: %s", m.ID, m.Failing)
		case m.Damaged:
			warn("damaged", "keep the other voters up until it is repaired, and check its disk", "node %s has found damaged records, and counts in no read", m.ID)
		case math.Abs(m.ClockSeconds) > maxUsualSkew:
			warn("clock", "set the clocks, as with NTP", "the clock of node %s is %+.0f s from this node's", m.ID, m.ClockSeconds)
		case m.Lag > maxUsualLag && s.Site != "":
			warn("node_behind", "if it does not catch up, look at its log and its disk", "node %s is %d changes behind", m.ID, m.Lag)
		}
		if m.Voter {
			voters++
			if m.Up {
				up++
			}
		}
	}
	switch {
	case s.Site == "":
		warn("no_site", "start the other nodes, with the same secret, --join and --expect", "this node is not part of a site yet")
	case 2*up <= voters:
		warn("no_majority", "bring voters back, or if they are lost for good see hllmesh recover --help; until then, --read local and --ack local work", "only %d of the %d voters answer", up, voters)
	case s.Leader == "":
		warn("no_leader", "wait a few seconds for the election", "the site has no leader, so sets cannot be made or dropped")
	case voters == 2:
		warn("two_voters", "add a third node", "a site of two voters stops when either does")
	}
	if s.Memory > s.MaxMemory/10*9 {
		warn("memory", "drop or fold sets, or raise --max-memory", "the sets take %d of the %d MiB that they may", s.Memory>>20, s.MaxMemory>>20)
	}
	return warnings
}

// dataWarnings tells of sets that drift, and of work that waits for an operator.
func (s *Site) dataWarnings(ctx context.Context) (warnings []api.Warning) {
	const named = 5
	trends := s.Trends(ctx)
	for _, trend := range []evolve.Trend{evolve.Growing, evolve.Decaying} {
		if names := slices.Sorted(slices.Values(trends[trend])); len(names) > 0 {
			warnings = append(warnings, api.Warning{
				Code: "flux_" + string(trend), Remedy: "look at each with hllmesh history SET, and check its feed",
				Message: fmt.Sprintf("%d set(s) keep %s: %s", len(names), trend, strings.Join(names[:min(len(names), named)], ", ")),
			})
		}
	}
	if AccessOf(ctx).Role != api.Admin {
		return warnings
	} else if r := s.Catalog.Site().Rotation; r != nil {
		warnings = append(warnings, api.Warning{Code: "rotation", Message: fmt.Sprintf("a rotation of %q is under way", r.Pattern), Remedy: "add the tokens again, and run: hllmesh seeds commit"})
	}
	for _, peer := range s.Catalog.Peers() {
		if s.Catalog.Budget(peer).Frozen {
			warnings = append(warnings, api.Warning{
				Code: "budget_frozen", Message: fmt.Sprintf("the privacy budget of peer %q is frozen since a restore", peer.Name),
				Remedy: "decide what is left of it, and run: hllmesh budget NAME --reset --limit LEFT",
			})
		}
	}
	return warnings
}

// A Check is one condition for being ready. Err is nil if it holds.
type Check struct {
	Name string
	Err  error
}

// Readiness tells whether this node can serve quorum writes.
func (s *Site) Readiness(ctx context.Context) []Check {
	unless := func(holds bool, problem string) error {
		if holds {
			return nil
		}
		return errors.New(problem)
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var majority error
	if s.barrier(ctx) != nil { // whose text would name nodes to anyone who asks
		majority = errors.New("no majority of the voters answers")
	}
	m, _ := s.Catalog.Membership()
	isMember := slices.Contains(m.Voters, s.NodeID) || slices.Contains(m.NonVoters, s.NodeID) && len(m.Voters) >= consensus.MaxVoters
	return []Check{
		{"site", unless(s.Catalog.Site().ID != "", "not founded or joined yet")},
		{"member", unless(isMember, "this node is not taken in yet")},
		{"leader", unless(s.Raft.Leader() != "", "there is none")},
		{"majority", majority},
	}
}
