// Package failure decides what a caller is told about an error.
//
// Every [api.Code] but [api.OutcomeUnknown] and [api.Internal] promises that nothing was
// changed. So operations mark their errors with what they know ([BlameInput], [BlameNode],
// [AfterChange]), and each door passes the result through [Classify].
package failure

import (
	"context"
	"errors"
	"fmt"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// ErrNoSite is the error for any request to a node that has not founded or joined a site.
var ErrNoSite = api.Errorf(api.Unavailable, "this node is not part of a site yet: it is waiting for the nodes of --join and --expect")

// Classify returns an error as the API reports it. One of no known kind is internal, since that promises nothing.
func Classify(err error) *api.Error {
	e := &api.Error{Code: Code(err), Message: err.Error()}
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
	if Code(err) == "" {
		return fmt.Sprintf("an error of the type %T, which the caller was told", err)
	}
	return err.Error()
}

// Code returns the kind of an error. It is "" for nil, and for an error of no known kind.
func Code(err error) api.Code {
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
	case errors.Is(err, consensus.ErrOutcomeUnknown):
		return api.OutcomeUnknown
	case is[*gossip.QuorumError](err), isAny(err, transient):
		return api.Unavailable
	case errors.Is(err, federation.ErrUnknownPeer):
		return api.NotFound
	case isAny(err, overLimit):
		return api.OverLimit
	case is[nodeError](err):
		return api.Internal
	case is[inputError](err):
		return api.Invalid
	}
	return ""
}

// transient are the errors after which the same request may succeed later, or at another node.
var transient = []error{
	consensus.ErrNoLeader,
	consensus.ErrLevel,
	gossip.ErrStale,
	gossip.ErrDamaged,
	store.ErrNearlyFull,
	context.DeadlineExceeded,
	context.Canceled,
}

var overLimit = []error{hllset.ErrTooCostly, bundle.ErrTooLarge, triangulate.ErrTooMany}

// IsDecision reports whether an error is a decision about the request, rather than a failure to reach one.
func IsDecision(err error) bool {
	switch Code(err) {
	case api.Unavailable, api.OutcomeUnknown, api.Internal, "":
		return false
	}
	return true
}

// Refused reports whether the catalog has refused a command for the given reason.
func Refused(err error, reason consensus.Reason) bool {
	refusal, isRefusal := errors.AsType[*consensus.Refusal](err)
	return isRefusal && refusal.Reason == reason
}

type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// BlameInput makes an error of no known kind [api.Invalid]. It is for work that changes
// nothing and calls only the libraries, which fail only on their input.
func BlameInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

type nodeError struct{ error }

func (e nodeError) Unwrap() error { return e.error }

// BlameNode makes an error of no known kind [api.Internal], even if it is later passed to [BlameInput].
func BlameNode(err error) error {
	if err == nil {
		return nil
	}
	return nodeError{err}
}

// NotBegun returns the error for a write that failed before it could change anything.
func NotBegun(err error) error {
	return fmt.Errorf("nothing was written, and repeating the write is safe: %w", err)
}

// AfterChange returns the error for a request that failed when it had changed something already.
func AfterChange(err error) error {
	if err == nil || Code(err) == api.OutcomeUnknown || Code(err) == api.Internal {
		return err
	}
	return api.Errorf(api.OutcomeUnknown, "%v. The request has taken effect in whole or in part, so its outcome is unknown", err)
}

func is[E error](err error) bool {
	_, found := errors.AsType[E](err)
	return found
}

func isAny(err error, targets []error) bool {
	for _, target := range targets {
		if errors.Is(err, target) {
			return true
		}
	}
	return false
}
