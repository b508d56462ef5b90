// Package site carries out the operations of the API on one node, over the
// catalog, the replicated fingerprints and the federation. It knows no protocol:
// each door calls it, and passes its errors through [Classify].
package site

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/node/query"
)

// Parts are the running parts of a node.
type Parts struct {
	NodeID     string
	Catalog    *consensus.Catalog
	Raft       *consensus.Raft
	Replica    *gossip.Replica
	Members    *gossip.Members
	Mesh       *rpc.Mesh
	Federation *federation.Federation
	Store      *store.Store
	Logger     *slog.Logger
	// FirstToken is an admin token for as long as the catalog has none.
	FirstToken string
	// MaxMemory is the most bytes that the fingerprints may take.
	MaxMemory int64
}

// A Site is the site as one node serves it. It is safe for concurrent use.
type Site struct {
	Parts
	*query.Engine

	keyring   keyring
	lamps     lamps
	assembled memo[query.Parts, bundle.Set]
	trends    memo[struct{}, evolve.Trend]
	// doubting is held while an unknown access token is checked with a majority.
	doubting sync.Mutex
}

// New returns the site of some parts. It must not be used until all are set.
func New(parts Parts) *Site {
	s := &Site{Parts: parts}
	s.lamps.byName, s.lamps.probers = make(map[string]*lamp), make(map[hashing]*hllset.Prober)
	s.Engine = &query.Engine{Read: s.read, Peers: peers{s}}
	return s
}

var errNotFounded = api.Errorf(api.Unavailable, "this node is not part of a site yet: it is waiting for the nodes of --join and --expect")

// barrier makes this node's catalog include every change acknowledged so far.
func (s *Site) barrier(ctx context.Context) error {
	if s.Catalog.Site().ID == "" {
		return errNotFounded
	}
	return s.Replica.Refresh(ctx, nil)
}

// current is a barrier, unless the caller has chosen this node's word.
func (s *Site) current(ctx context.Context, c api.Consistency) error {
	if err := c.Validate(); err != nil || c == api.Local {
		return err
	}
	return s.barrier(ctx)
}

func (s *Site) propose(ctx context.Context, c consensus.Command) (*api.Empty, error) {
	if s.Catalog.Site().ID == "" {
		return nil, errNotFounded
	}
	if err := s.Raft.Propose(ctx, c); err != nil {
		return nil, err
	}
	return &api.Empty{}, nil
}

func refused(err error, reason consensus.Reason) bool {
	refusal, isRefusal := errors.AsType[*consensus.Refusal](err)
	return isRefusal && refusal.Reason == reason
}
