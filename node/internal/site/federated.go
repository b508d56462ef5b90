package site

import (
	"context"
	"errors"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/node/query"
	"github.com/hllmesh/hllmesh/seeds"
)

// namedInAudit is how many of an answer's sets the audit trail names.
const namedInAudit = 20

// Federated returns the site as its federation sees it.
func (s *Site) Federated() federation.Site { return federated{s} }

type federated struct{ site *Site }

func (f federated) Refresh(ctx context.Context) error { return f.site.barrier(ctx) }
func (f federated) Key() seeds.Key                    { return f.site.Catalog.Site().Key }

func (f federated) Peers() []federation.Peer {
	stored := f.site.Catalog.Peers()
	peers := make([]federation.Peer, len(stored))
	for i, p := range stored {
		peers[i] = federation.Peer{Name: p.Name, Key: p.PublicKey, Addresses: p.Addresses}
		for _, g := range p.Grants {
			peers[i].Grants = append(peers[i].Grants, federation.Grant{
				Pattern: g.Pattern, Outline: g.Outline, Triangulate: g.Triangulate, Anonymous: g.Anonymous, MinSize: g.MinSize,
			})
		}
	}
	return peers
}

// forPeer makes a change that a peer asked for, and lets the peer hear why it was refused.
func (f federated) forPeer(ctx context.Context, c consensus.Command) error {
	_, err := f.site.propose(ctx, c)
	if refusal, isRefusal := errors.AsType[*consensus.Refusal](err); isRefusal {
		return federation.Refusal(refusal.Message)
	}
	return err
}

func (f federated) Admit(ctx context.Context, secretHash [32]byte, peer federation.Peer) error {
	// Anyone can call, and a wrong guess must not cost an entry of the log.
	if !f.site.Catalog.Invited(secretHash) && !f.site.Federation.Knows(peer.Key) {
		return federation.Refusal("the invitation is unknown, used or expired: ask for a new one")
	}
	return f.forPeer(ctx, consensus.Command{Pair: &consensus.Pair{SecretHash: secretHash, PublicKey: peer.Key, Addresses: peer.Addresses}})
}

func (f federated) AddPeer(ctx context.Context, peer federation.Peer) error {
	_, err := f.site.propose(ctx, consensus.Command{Pair: &consensus.Pair{Name: peer.Name, PublicKey: peer.Key, Addresses: peer.Addresses}})
	return err
}

func (f federated) Record(ctx context.Context, a federation.Answer) error {
	return f.forPeer(ctx, consensus.Command{Answer: &consensus.Answer{
		Node: f.site.NodeID, Peer: a.Peer, Question: a.Question, Sets: a.Sets[:min(len(a.Sets), namedInAudit)], SetCount: len(a.Sets),
		Candidates: a.Candidates, Pattern: a.Pattern,
	}})
}

func (f federated) source() *source { return &source{site: f.site, quorum: true} }

func (f federated) Names(match func(string) bool) []string { return f.source().Names(match) }

func (f federated) Members(ctx context.Context, names []string) ([]lattice.Member, error) {
	sets, err := f.source().Load(ctx, names)
	if err != nil {
		return nil, err
	}
	return query.Members(sets)
}

func (f federated) Contexts(ctx context.Context, name string) ([]triangulate.Local, error) {
	return f.source().Contexts(ctx, name)
}

// peers puts the questions of queries to other sites.
type peers struct{ site *Site }

// reach checks that the caller may use peers, and that this node knows of the named one.
func (p peers) reach(ctx context.Context, name string) error {
	if err := AccessOf(ctx).whole("peers"); err != nil {
		return err
	}
	if _, known := p.site.Catalog.Peer(name); known {
		return nil
	}
	return p.site.barrier(ctx)
}

func (p peers) Outline(ctx context.Context, peer string) (*lattice.Outline, error) {
	if err := p.reach(ctx, peer); err != nil {
		return nil, err
	}
	return p.site.Federation.Outline(ctx, peer)
}

func (p peers) Testify(ctx context.Context, peer, set string, candidates []string) (*triangulate.Testimony, error) {
	if err := p.reach(ctx, peer); err != nil {
		return nil, err
	}
	return p.site.Federation.Testify(ctx, peer, set, candidates)
}
