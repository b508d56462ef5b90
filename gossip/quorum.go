package gossip

// Reads and writes follow the quorum rule R + W > N (DeCandia and others, "Dynamo: Amazon's Highly
// Available Key-value Store", SOSP 2007, section 4.5). Here N is the number of voters, and
//
//	R = W = N/2 + 1
//
// so every read meets a node that has every acknowledged write. The reader merges all that it gets,
// and need not ask which copy is the latest. Unlike in Dynamo, no other node stands in for a voter.
// A read does not write back, so a write that failed may be seen by one read and not by the next.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxInFlight bounds the calls under way to one node, so that a node which hangs
// cannot fill this one's memory.
const maxInFlight = 1024

// A QuorumError says that no majority of the voters answered.
type QuorumError struct {
	// Voters is their number, or 0 if this node has not joined a site.
	Voters int
	// Failures has a line for each voter that failed.
	Failures []string
}

func (e *QuorumError) Error() string {
	if e.Voters == 0 {
		return "this node is not part of a site yet"
	}
	failures := strings.Join(e.Failures, "; ")
	return fmt.Sprintf("no majority of the site's %d voters could be reached (%s)", e.Voters, failures)
}

// nodeWork is one node's share of a request. The node may be this one.
type nodeWork func(ctx context.Context, node string) error

// An audience says which voters a request goes to.
type audience int

const (
	// allVoters are asked at once.
	allVoters audience = iota
	// fewVoters are just a majority: this node, and those that were quickest last time.
	// The others are asked as soon as one of those fails, or after hedgeDelay.
	fewVoters
)

// hedgeDelay is all that a voter which hangs costs a request. The next request does not ask it first.
const hedgeDelay = 3 * time.Millisecond

// withMajority runs work for voters, and returns once it has succeeded for a
// majority. The rest goes on in the background.
//
// Work that calls a node catches up with that node's catalog. If the voters turn
// out to have changed, the majority may not have been one, and all is done again.
func (r *Replica) withMajority(ctx context.Context, to audience, work nodeWork) error {
	for {
		view := r.catalog.View()
		err := r.tryMajority(ctx, view.Voters, to, work)
		if ctx.Err() != nil || r.catalog.View().Changed == view.Changed {
			return errors.Join(err, ctx.Err())
		}
	}
}

// An answer is the outcome of one voter's work.
type answer struct {
	node string
	err  error
}

// tryMajority runs work for the given voters until a majority has succeeded, or too many have failed.
// It also returns nil when ctx ends, so the caller must check that.
func (r *Replica) tryMajority(ctx context.Context, voters []string, to audience, work nodeWork) error {
	if len(voters) == 1 && voters[0] == r.id {
		return work(ctx, r.id)
	}

	answers := make(chan answer, len(voters))
	ask := func(nodes []string) {
		for _, node := range nodes {
			r.startCall(node, work, func(err error) { answers <- answer{node, err} })
		}
	}
	first, spare := r.splitVoters(voters, to)
	ask(first)
	var hedge <-chan time.Time
	if len(spare) > 0 {
		hedge = time.After(hedgeDelay)
	}

	majority := len(voters)/2 + 1
	var succeeded, failures []string
	for len(succeeded) < majority {
		if len(voters)-len(failures) < majority {
			return &QuorumError{Voters: len(voters), Failures: failures}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-hedge:
		case a := <-answers:
			if a.err == nil {
				succeeded = append(succeeded, a.node)
				continue
			}
			failures = append(failures, fmt.Sprintf("node %s: %v", a.node, a.err))
		}
		ask(spare)
		spare = nil
	}

	if to == fewVoters {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.quickest = succeeded
	}
	return nil
}

// splitVoters returns those to ask first, and the others.
func (r *Replica) splitVoters(voters []string, to audience) (first, spare []string) {
	if to == allVoters {
		return voters, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, node := range voters {
		if node == r.id || slices.Contains(r.quickest, node) {
			first = append(first, node)
		} else {
			spare = append(spare, node)
		}
	}
	if len(first) <= len(voters)/2 {
		return voters, nil
	}
	return first, spare
}

// startWorker runs work in the background, unless the replica has been closed. Close waits for it.
func (r *Replica) startWorker(work func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lifetime.Err() == nil {
		r.workers.Go(work)
	}
}

// startCall runs a node's work in the background, and passes the result to report, which must not block.
// The work runs under the replica's lifetime, so a slow node still gets a write that was answered without it.
func (r *Replica) startCall(node string, work nodeWork, report func(error)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lifetime.Err() != nil {
		report(errors.New("this node is shutting down"))
		return
	}
	if r.inFlight[node] >= maxInFlight {
		r.announce() // The node may be missing a write, which it must then pull.
		report(errors.New("too many calls to it are still unanswered"))
		return
	}

	r.inFlight[node]++
	r.workers.Go(func() {
		report(work(r.lifetime, node))

		r.mu.Lock()
		defer r.mu.Unlock()
		r.inFlight[node]--
	})
}
