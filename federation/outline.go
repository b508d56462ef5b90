package federation

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/hllmesh/hllmesh/federation/align"
	"github.com/hllmesh/hllmesh/hllset/lattice"
)

// An OutlineRequest asks for the outline of all that is shared for it. It has no
// pattern, since the unions of chosen subsets would tell more than an outline.
type OutlineRequest struct{}

// An OutlineReply holds an outline as it is written to a file.
type OutlineReply struct {
	Outline []byte `msgpack:"outline"`
}

// Outline returns the outline of the sets that a peer shares with this site.
func (f *Federation) Outline(ctx context.Context, name string) (*lattice.Outline, error) {
	peer, err := f.peerNamed(name)
	if err != nil {
		return nil, err
	}
	reply, err := f.network.Outline(ctx, peer, &OutlineRequest{})
	if err != nil {
		return nil, &PeerError{name, err}
	}
	outline, err := lattice.Read(bytes.NewReader(reply.Outline))
	if err != nil {
		return nil, &PeerError{name, err}
	}
	return outline, nil
}

// ServeOutline measures the sets that are shared with a peer.
func (f *Federation) ServeOutline(ctx context.Context, peer Peer, _ *OutlineRequest) (*OutlineReply, error) {
	shared := f.shared(peer, func(g Grant) bool { return g.Outline })
	names := make([]string, len(shared))
	for i, set := range shared {
		names[i] = set.name
	}
	all, err := f.site.Members(ctx, names)
	if err != nil {
		return nil, err
	}
	answer := Answer{Peer: peer.Name, Question: "outline"}
	var members []lattice.Member
	for i, set := range shared {
		if math.Round(all[i].Set.Count().Value) >= float64(set.grant.MinSize) {
			members = append(members, lattice.Member{Name: set.shown, Set: all[i].Set, Rule: all[i].Rule})
			answer.Sets = append(answer.Sets, set.name)
		}
	}
	if len(members) == 0 {
		return nil, Refusal("it shares no outline with this site: its operator can, with share PATTERN --with NAME --allow outline")
	} else if len(members) > align.MaxSets {
		return nil, Refusal(fmt.Sprintf("it shares more than %d sets, which is too many for one outline", align.MaxSets))
	}
	// In the order of our names, labels would give those away.
	slices.SortFunc(members, func(a, b lattice.Member) int { return cmp.Compare(a.Name, b.Name) })
	outline, err := lattice.Measure(ctx, members, nil)
	if err != nil {
		return nil, err
	}
	var file bytes.Buffer
	if err := outline.Write(&file); err != nil {
		return nil, err
	}
	if err := f.site.Record(ctx, answer); err != nil {
		return nil, err
	}
	return &OutlineReply{file.Bytes()}, nil
}
