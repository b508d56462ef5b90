package site

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// Classify returns any error of an operation as the API reports it. Every code but
// [api.OutcomeUnknown] and [api.Internal] promises that nothing was changed, so an
// error of no known kind is internal.
func Classify(err error) *api.Error {
	e := &api.Error{Code: codeOf(err), Message: err.Error()}
	if e.Code == "" {
		e.Code = api.Internal
	}
	if e.Code == api.Internal {
		e.Message += ". If the request was to change something, its outcome is unknown"
	}
	if e.Code == api.Unavailable && is[*gossip.QuorumError](err) {
		e.Message += ": bring the others back, or take this node's word with the command line's --read local or --ack local"
	}
	if e.Code == api.Unavailable && errors.Is(err, context.Canceled) {
		e.Message += ": the node is stopping, or the request was given up"
	}
	return e
}

// Loggable returns what may be logged of an internal error. One of no known kind could quote a token.
func Loggable(err error) string {
	if codeOf(err) == "" {
		return fmt.Sprintf("an error of the type %T, which the caller was told", err)
	}
	return err.Error()
}

// codeOf returns "" for an error of no known kind.
func codeOf(err error) api.Code {
	if code := api.CodeOf(err); code != "" {
		return code
	}
	if refusal, isRefusal := errors.AsType[*consensus.Refusal](err); isRefusal {
		return api.Code(refusal.Reason)
	}
	switch {
	case is[*store.Error](err):
		return api.Internal
	case is[*federation.PeerError](err):
		return api.PeerFailed
	case isAny(err, consensus.ErrOutcomeUnknown):
		return api.OutcomeUnknown
	case is[*gossip.QuorumError](err), isAny(err, consensus.ErrNoLeader, consensus.ErrLevel, gossip.ErrStale, gossip.ErrDamaged, context.DeadlineExceeded, context.Canceled):
		return api.Unavailable
	case isAny(err, federation.ErrUnknownPeer):
		return api.NotFound
	case isAny(err, hllset.ErrTooCostly, bundle.ErrTooLarge, triangulate.ErrTooMany):
		return api.OverLimit
	case is[nodeError](err):
		return api.Internal
	case is[inputError](err):
		return api.Invalid
	}
	return ""
}

// isRefusal reports whether an error is a decision about the request, rather than a failure to reach one.
func isRefusal(err error) bool {
	return !slices.Contains([]api.Code{api.Unavailable, api.OutcomeUnknown, api.Internal, ""}, codeOf(err))
}

type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// AsInput blames an error of no known kind on the request. It is for work that changes
// nothing, and calls only the libraries, which fail only on their input.
func AsInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

type nodeError struct{ error }

func (e nodeError) Unwrap() error { return e.error }

// asInternal blames an error of no known kind on this node, even if it is later passed to [AsInput].
func asInternal(err error) error {
	if err == nil {
		return nil
	}
	return nodeError{err}
}

// NotBegun returns the error for a write that failed before it could change anything.
func NotBegun(err error) error {
	return fmt.Errorf("nothing was written, and repeating the write is safe: %w", err)
}

// afterChange returns the error for a request that failed when it had changed something already.
func afterChange(err error) error {
	if err == nil || codeOf(err) == api.OutcomeUnknown || codeOf(err) == api.Internal {
		return err
	}
	return api.Errorf(api.OutcomeUnknown, "%v. The request has taken effect in whole or in part, so its outcome is unknown", err)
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
