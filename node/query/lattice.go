package query

import (
	"cmp"
	"context"

	"github.com/hllmesh/hllmesh/federation/align"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
)

// Members returns sets under one seed that they all share.
func Members(sets []bundle.Set) ([]lattice.Member, error) {
	if len(sets) == 0 {
		return nil, nil
	}
	common, err := commonSeeds(sets)
	if err != nil {
		return nil, err
	}
	members := make([]lattice.Member, len(sets))
	for i, set := range sets {
		if members[i].Name = set.Name; ruleOf(set) != tokens.Text {
			members[i].Rule = string(set.Rule)
		}
		if members[i].Set, err = set.At(common[0]); err != nil {
			return nil, err
		}
	}
	return members, nil
}

func (e *Engine) measure(ctx context.Context, s api.Selection) ([]lattice.Member, *lattice.Outline, error) {
	sets, err := e.load(ctx, s, 0)
	if err != nil {
		return nil, nil, err
	}
	members, err := Members(sets)
	if err != nil {
		return nil, nil, err
	}
	outline, err := lattice.Measure(ctx, members, progressOf(ctx, "measuring overlaps"))
	return members, outline, err
}

// Outline measures the sizes and overlaps of the selected sets.
func (e *Engine) Outline(ctx context.Context, s api.Selection) (*lattice.Outline, error) {
	_, outline, err := e.measure(ctx, s)
	return outline, err
}

func graphRule(r api.LatticeRequest) (lattice.Rule, error) {
	rule, err := lattice.DefaultRule(cmp.Or(r.Graph, lattice.Morphism))
	if err != nil {
		return rule, err
	}
	switch isMorphism := rule.Kind == lattice.Morphism; {
	case isMorphism && r.Threshold != nil:
		return rule, api.Errorf(api.Invalid, "the morphism graph takes tau and rho, and no other threshold")
	case isMorphism:
		rule.Thresholds, err = thresholdsOf(r.Thresholds)
		return rule, err
	case r.Threshold != nil || r.Tau != nil: // tau is the only measure that these graphs test
		rule.Threshold = *cmp.Or(r.Threshold, r.Tau)
	}
	return rule, rule.Validate()
}

// Lattice derives one of the four graphs among the selected sets.
func (e *Engine) Lattice(ctx context.Context, r api.LatticeRequest) (*api.Lattice, error) {
	rule, err := graphRule(r)
	if err != nil {
		return nil, err
	}
	members, outline, err := e.measure(ctx, r.Selection)
	if err != nil {
		return nil, err
	}
	graph, err := outline.Graph(rule)
	if err != nil {
		return nil, err
	}
	l := &api.Lattice{Graph: rule.Kind, Sets: make([]api.Size, len(members)), Edges: make([]api.Edge, len(graph.Edges))}
	for i, m := range members {
		if l.Sets[i] = (api.Size{Name: m.Name, Estimate: m.Set.Count()}); m.Rule != members[0].Rule && l.Warnings == nil {
			l.Warnings = []string{differentRules(members[0].Name, tokens.Rule(members[0].Rule), m.Name, tokens.Rule(m.Rule))}
		}
	}
	for i, edge := range graph.Edges {
		l.Edges[i] = api.Edge{From: members[edge.From].Name, To: members[edge.To].Name, Weight: edge.Weight}
	}
	for _, group := range graph.Equal {
		names := make([]string, len(group))
		for i, member := range group {
			names[i] = members[member].Name
		}
		l.Equal = append(l.Equal, names)
	}
	return l, nil
}

// Align matches the sets of two sides by their structure.
func (e *Engine) Align(ctx context.Context, r api.AlignRequest) (*align.Result, error) {
	if r.Theirs == (api.Side{}) {
		return nil, api.Errorf(api.Invalid, "say what to align with: a peer, an outline or a pattern")
	}
	ours, err := e.side(ctx, r.Ours, r.Read)
	if err != nil {
		return nil, err
	}
	theirs, err := e.side(ctx, r.Theirs, r.Read)
	if err != nil {
		return nil, err
	}
	return align.Align(ctx, ours, theirs, align.Options{Anchors: r.Anchors, ByName: r.ByName, Progress: progressOf(ctx, "aligning")})
}

func (e *Engine) side(ctx context.Context, s api.Side, c api.Consistency) (outline *lattice.Outline, err error) {
	switch s {
	case api.Side{Pattern: s.Pattern}:
		outline, err = e.Outline(ctx, api.Selection{Pattern: s.Pattern, Read: c})
	case api.Side{Outline: s.Outline}:
		outline = s.Outline
	case api.Side{Peer: s.Peer}:
		var peers Peers
		if peers, err = e.peers(); err == nil {
			outline, err = peers.Outline(ctx, s.Peer)
		}
	default:
		err = api.Errorf(api.Invalid, "a side is a peer, an outline or a pattern, and only one of them")
	}
	if err == nil && len(outline.Sets) == 0 {
		err = api.Errorf(api.Invalid, "one side has no sets to align")
	}
	return outline, err
}
