package consensus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"
)

var (
	// ErrNoLeader is wrapped by the error of a command that no leader took.
	ErrNoLeader = errors.New("the site has no leader, which takes a majority of its voters; nothing was changed")
	// ErrOutcomeUnknown is wrapped by the error of a command that may still apply.
	ErrOutcomeUnknown = errors.New(
		"the site lost its majority during the change, so its outcome is unknown; repeating it is safe")
	// ErrNotSent is for [Network.Forward] to wrap, when it is sure that the other node never saw the command.
	ErrNotSent = errors.New("not sent")
)

const (
	// proposeTimeout leaves room for a few elections.
	proposeTimeout = 6 * time.Second
	// timePerSet is added for each set that a command may make or change.
	timePerSet = 200 * time.Microsecond
	retryPause = 25 * time.Millisecond
)

// An Outcome is the leader's answer to a command.
type Outcome struct {
	// NotLeader says that the node did nothing with the command.
	NotLeader bool `msgpack:"not_leader"`
	// Index is that of the command in the log. Refusal is nil if it applied.
	Index   uint64   `msgpack:"index"`
	Refusal *Refusal `msgpack:"refusal"`
	// Batch has the refusal of each command of a [Command.Batch], or the zero value if
	// that applied. It is a pointer so that an Outcome stays comparable.
	Batch *[]Refusal `msgpack:"batch,omitempty"`
}

// Propose applies a command, through whichever node leads. It returns once this
// node and a majority of the voters have stored the change. If the catalog
// refuses the command, the error is a [*Refusal].
//
// It tries for some seconds, across changes of leader, and the command applies at most once.
// After [ErrNoLeader] and [ErrLevel] nothing has changed. After [ErrOutcomeUnknown] it may have,
// and may still be on its way, so the caller must not modify what it points to.
func (r *Raft) Propose(ctx context.Context, c Command) error {
	if c.Batch != nil {
		return errors.New("propose the commands of a batch one by one: those that wait together are batched")
	}
	level := r.Catalog.Level()
	if c.level() > level {
		return ErrLevel
	}
	c.ID = rand.Text()
	c.Since = 0
	if c.Time.IsZero() {
		c.Time = time.Now().UTC()
	}
	ctx, cancel := context.WithTimeout(ctx, r.timeoutOf(&c))
	defer cancel()

	mayHaveApplied := false
	for ctx.Err() == nil {
		// Until a copy may have applied, the command is as good as new.
		if level >= StagingLevel && !mayHaveApplied {
			c.Since = r.Catalog.nextRequest()
		}

		switch result, refusal := r.attempt(ctx, &c, !mayHaveApplied); result {
		case attemptApplied:
			return nil
		case attemptRefused:
			return refusal
		case attemptNotShown:
			return ErrOutcomeUnknown
		case attemptTooOld:
			if mayHaveApplied {
				return ErrOutcomeUnknown
			}
		case attemptUnanswered:
			mayHaveApplied = true
		case attemptNotTaken: // Try again.
		}
		sleep(ctx, retryPause)
	}

	if mayHaveApplied {
		return ErrOutcomeUnknown
	}
	return ErrNoLeader
}

// An attemptResult is what came of sending a command once.
type attemptResult int

const (
	attemptApplied    attemptResult = iota // it has applied, and this node's catalog shows it
	attemptNotShown                        // it has applied, but this node's catalog did not get so far in time
	attemptRefused                         // the catalog has refused it
	attemptTooOld                          // this copy did not apply, and an earlier one would be forgotten
	attemptNotTaken                        // no leader has seen this copy
	attemptUnanswered                      // this copy may have applied, or may yet
)

// attempt sends a command once, and waits until this node's catalog has come as far as the answer.
// IsFresh says that no earlier copy can have applied.
func (r *Raft) attempt(ctx context.Context, c *Command, isFresh bool) (attemptResult, *Refusal) {
	outcome, err := r.submit(ctx, c, isFresh)
	if errors.Is(err, ErrNotSent) {
		return attemptNotTaken, nil
	}
	if err != nil {
		r.Logger.Debug("a command's outcome is unknown", "error", err)
		return attemptUnanswered, nil
	}
	if outcome.NotLeader {
		return attemptNotTaken, nil
	}

	// A refusal waits too, so that a sender which looks again sees what caused it. It stands even if that fails.
	err = r.Catalog.Await(ctx, outcome.Index)
	switch {
	case outcome.Refusal != nil && outcome.Refusal.Reason == tooOld:
		return attemptTooOld, nil
	case outcome.Refusal != nil:
		return attemptRefused, outcome.Refusal
	case err != nil:
		return attemptNotShown, nil
	}
	return attemptApplied, nil
}

// timeoutOf returns how long to try a command, which is longer if it may touch many sets.
func (r *Raft) timeoutOf(c *Command) time.Duration {
	if c.CreateSets != nil {
		return proposeTimeout + time.Duration(len(c.CreateSets.Sets))*timePerSet
	}
	if c.Rotate != nil || c.Commit != nil || c.Abort != nil || c.Bind != nil || c.Share != nil {
		return proposeTimeout + time.Duration(r.Catalog.SetCount())*timePerSet
	}
	return proposeTimeout
}

// submit sends a command, together with others if it can.
func (r *Raft) submit(ctx context.Context, c *Command, isFresh bool) (*Outcome, error) {
	// Without a leader, a sender whose time runs out within a batch would not learn that nothing was sent.
	if !c.isSmall() || r.Catalog.Level() < BatchLevel || r.Leader() == "" {
		return r.send(ctx, c)
	}
	return r.batcher.submit(ctx, c, isFresh)
}

// send passes a command to the leader, which may be this node.
func (r *Raft) send(ctx context.Context, c *Command) (*Outcome, error) {
	leader := r.Leader()
	switch leader {
	case "":
		return nil, ErrNotSent
	case r.NodeID:
		return r.ServeForward(ctx, c)
	}

	// A leader that hangs must not use up the time that its successor needs.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		for ctx.Err() == nil && r.Leader() == leader {
			sleep(ctx, heartbeatTimeout/5)
		}
		cancel()
	}()
	return r.Network.Forward(ctx, leader, c)
}

// ServeForward applies a command if this node leads, and returns once a majority
// of the voters has stored the result. After an error the outcome is unknown.
func (r *Raft) ServeForward(ctx context.Context, c *Command) (*Outcome, error) {
	future := r.raft.Apply(mustEncode(c), proposeTimeout)
	err := wait(ctx, future)
	if errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrLeadershipTransferInProgress) {
		return &Outcome{NotLeader: true}, nil
	}
	if err != nil {
		return nil, err
	}

	outcome := &Outcome{Index: future.Index()}
	switch answer := future.Response().(type) {
	case *Refusal:
		outcome.Refusal = answer
	case []Refusal:
		outcome.Batch = &answer
	case error:
		return nil, answer
	}
	// A refusal waits too, since it may rest on changes that no majority has stored yet.
	return outcome, r.awaitMajority(ctx, outcome.Index)
}

// wait waits for one of Raft's futures, which know no contexts.
func wait(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// awaitMajority returns once the catalogs of a majority of the voters have
// stored an index that this node, the leader, has stored.
func (r *Raft) awaitMajority(ctx context.Context, index uint64) error {
	m, _ := r.Catalog.Membership()
	if len(m.Voters) == 1 {
		return nil
	}

	answers := make(chan error, len(m.Voters))
	for _, voter := range m.Voters {
		go func() { answers <- r.awaitVoter(ctx, voter, index) }()
	}

	missing := len(m.Voters)/2 + 1
	var lastErr error
	for range m.Voters {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-answers:
			if err != nil {
				lastErr = err
				continue
			}
			missing--
			if missing == 0 {
				return nil
			}
		}
	}
	// The cause is not wrapped. It may be ErrNotSent, which would say that the command had not applied.
	return fmt.Errorf("no majority has stored index %d: %s", index, lastErr.Error())
}

// awaitVoter waits until one voter has stored an index. It goes on
// after ctx has ended, since to cancel a slow voter would close its connection.
func (r *Raft) awaitVoter(ctx context.Context, voter string, index uint64) error {
	if voter == r.NodeID {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), proposeTimeout)
	defer cancel()
	return r.Network.Await(ctx, voter, index)
}
