package site

import (
	"context"
	"errors"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// Classify returns any error of an operation as the API reports it.
func Classify(err error) *api.Error {
	e := &api.Error{Code: api.CodeOf(err), Message: err.Error()}
	refusal, isRefusal := errors.AsType[*consensus.Refusal](err)
	switch {
	case e.Code != "":
	case isRefusal:
		e.Code = api.Code(refusal.Reason)
	case is[*store.Error](err):
		e.Code = api.Internal
	case is[*federation.PeerError](err):
		e.Code = api.PeerFailed
	case is[*gossip.QuorumError](err):
		e.Code = api.Unavailable
		e.Message += ": bring the others back, or take this node's word with --read local or --ack local"
	case isAny(err, consensus.ErrOutcomeUnknown):
		e.Code = api.OutcomeUnknown
	case isAny(err, consensus.ErrNoLeader, gossip.ErrStale, gossip.ErrDamaged, context.DeadlineExceeded, context.Canceled):
		e.Code = api.Unavailable
	case isAny(err, federation.ErrUnknownPeer):
		e.Code = api.NotFound
	case isAny(err, hllset.ErrTooCostly, bundle.ErrTooLarge, triangulate.ErrTooMany):
		e.Code = api.OverLimit
	default: // what remains comes from the libraries, which fail only on their input
		e.Code = api.Invalid
	}
	return e
}

func is[E error](err error) bool {
	_, found := errors.AsType[E](err)
	return found
}

func isAny(err error, targets ...error) bool {
	for _, target := range targets {
		if errors.Is(err, target) {
			return true
		}
	}
	return false
}
