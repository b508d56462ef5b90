package consensus

// Small commands that wait together at one node travel as one [Command.Batch]. They share a call to the
// leader, an entry of the log and a save of the catalog. Each keeps its own id, outcome and retries.

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// maxBatchCommands is well below rememberedRequests, so that a batch which is sent again is still known.
	maxBatchCommands = 512
	// maxBatchedSets is the most sets that one command of a batch names. A larger one would hold up the others.
	maxBatchedSets = 128
	// maxGathering is the longest that a batch is put off for more commands.
	maxGathering = 20 * time.Millisecond
)

// isSmall reports whether a command may join a batch. These are the ones that clients of Redis cause in numbers.
func (c *Command) isSmall() bool {
	switch {
	case c.CreateSets != nil:
		return len(c.CreateSets.Sets) <= maxBatchedSets
	case c.Schedule != nil:
		return len(c.Schedule.Sets) <= maxBatchedSets
	case c.Advance != nil:
		return len(c.Advance.Windows)+len(c.Advance.Expire) <= maxBatchedSets
	}
	return c.Drop != nil || c.Rename != nil
}

// applyBatch applies commands in order. It returns the refusal of each, or the zero value.
func (s *state) applyBatch(commands []Command) []Refusal {
	refusals := make([]Refusal, len(commands))
	for i := range commands {
		if refusal := s.apply(&commands[i]); refusal != nil {
			refusals[i] = *refusal
		}
	}
	return refusals
}

// A batcher sends one batch at a time, of all the commands that have come meanwhile.
// So a client that is alone waits for nothing. It is safe for concurrent use.
type batcher struct {
	send func(context.Context, *Command) (*Outcome, error)
	// nextRequest gives [Command.Since].
	nextRequest func() uint64

	// mu guards what follows, and the batch and the count of waiters of each proposal.
	mu        sync.Mutex
	waiting   []*proposal
	isSending bool
	// gathered, if not nil, is closed once the expected number of proposals wait.
	gathered chan struct{}
	expected int
}

// A proposal is one attempt at one command.
type proposal struct {
	command *Command
	// isFresh says that no copy of the command can have applied.
	isFresh bool
	// batch is nil while the proposal waits.
	batch *batch

	// done is closed once outcome and err are set.
	done    chan struct{}
	outcome *Outcome
	err     error
}

// A batch is under way for as long as anyone waits for it.
type batch struct {
	proposals []*proposal
	waiters   int
	cancel    context.CancelFunc
}

// submit is [Raft.send] for a command that may join a batch.
func (b *batcher) submit(ctx context.Context, c *Command, isFresh bool) (*Outcome, error) {
	p := &proposal{command: c, isFresh: isFresh, done: make(chan struct{})}
	b.mu.Lock()
	b.waiting = append(b.waiting, p)
	if !b.isSending {
		b.isSending = true
		go b.sendAll()
	}
	b.checkGathered()
	b.mu.Unlock()

	select {
	case <-p.done:
		return p.outcome, p.err
	case <-ctx.Done():
	}
	if err := b.giveUp(p, ctx.Err()); err != nil {
		return nil, err
	}
	<-p.done
	return p.outcome, p.err
}

// giveUp returns the error of a proposal whose context has ended. If no other waits for
// its batch, it ends that and returns nil: the batch then soon tells what came of it.
func (b *batcher) giveUp(p *proposal, cause error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.batch == nil {
		b.waiting = slices.DeleteFunc(b.waiting, func(other *proposal) bool { return other == p })
		return ErrNotSent
	}
	p.batch.waiters--
	if p.batch.waiters > 0 {
		return cause
	}
	p.batch.cancel()
	return nil
}

// sendAll sends batches until no proposal waits.
func (b *batcher) sendAll() {
	for {
		ctx, cancel := context.WithCancel(context.Background())
		next := b.take(cancel)
		if next == nil {
			cancel()
			return
		}
		start := time.Now()
		outcome, err := b.send(ctx, next.command())
		cancel()

		// Those who are answered now mostly come back at once. If the next batch left without them, the clients
		// would split into groups that take turns, and each command would wait for two rounds of syncs.
		gathered := b.expect(len(next.proposals))
		next.finish(outcome, err)
		select {
		case <-gathered:
		case <-time.After(min(time.Since(start)/2, maxGathering)):
		}
	}
}

// expect returns a channel that is closed once so many more proposals wait, or enough for a full batch.
func (b *batcher) expect(more int) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	gathered := make(chan struct{})
	b.expected = min(len(b.waiting)+more, maxBatchCommands)
	b.gathered = gathered
	b.checkGathered()
	return gathered
}

// checkGathered ends the wait for more proposals if enough have come. The caller holds mu.
func (b *batcher) checkGathered() {
	if b.gathered != nil && len(b.waiting) >= b.expected {
		close(b.gathered)
		b.gathered = nil
	}
}

// take makes a batch of the proposals that have waited longest. If there are none, it returns nil, and the sending ends.
func (b *batcher) take(cancel context.CancelFunc) *batch {
	b.mu.Lock()
	defer b.mu.Unlock()
	count := min(len(b.waiting), maxBatchCommands)
	if count == 0 {
		b.isSending = false
		return nil
	}
	next := &batch{proposals: slices.Clone(b.waiting[:count]), waiters: count, cancel: cancel}
	b.waiting = slices.Delete(b.waiting, 0, count)

	// Behind thousands of others, a command would be too old by the number that it got when it came.
	since := b.nextRequest()
	for _, p := range next.proposals {
		p.batch = next
		if p.isFresh {
			p.command.Since = since
		}
	}
	return next
}

// command returns what is sent for a batch.
func (b *batch) command() *Command {
	if len(b.proposals) == 1 {
		return b.proposals[0].command
	}
	commands := make([]Command, len(b.proposals))
	for i, p := range b.proposals {
		commands[i] = *p.command
	}
	return &Command{Batch: &commands}
}

// finish gives each proposal its part of the leader's answer.
func (b *batch) finish(outcome *Outcome, err error) {
	for i, p := range b.proposals {
		p.outcome, p.err = outcome, err
		if err == nil && !outcome.NotLeader && len(b.proposals) > 1 {
			p.outcome, p.err = outcome.part(i)
		}
		close(p.done)
	}
}

// part returns the outcome of one command of a batch.
func (o *Outcome) part(i int) (*Outcome, error) {
	if o.Batch == nil || i >= len(*o.Batch) {
		return nil, fmt.Errorf("the leader has not answered command %d of a batch", i+1)
	}
	part := &Outcome{Index: o.Index}
	if refusal := &(*o.Batch)[i]; refusal.Reason != "" {
		part.Refusal = refusal
	}
	return part, nil
}
