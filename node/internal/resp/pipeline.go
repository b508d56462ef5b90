package resp

import (
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// A group is a kind of call. Neighbours of one group share their round trips and their syncs.
type group int

const (
	// alone is for the calls that share nothing.
	alone group = iota
	// adding is for additions and times to live.
	adding
	// counting is for PFCOUNT.
	counting
)

func (c call) group() group {
	switch {
	case c.ready != nil:
		return alone
	case c.add != nil || c.expire != nil:
		return adding
	case c.countsUnion:
		return counting
	}
	return alone
}

// flush carries out the waiting calls, and prints their replies in their order.
func (c *session) flush() {
	c.server.commands.Add(int64(len(c.calls)))
	rest := c.calls
	for len(rest) > 0 {
		n := groupLength(rest)
		c.runGroup(rest[:n])
		rest = rest[n:]
	}
	clear(c.calls)
	c.calls = c.calls[:0]
}

// groupLength returns how many calls at the start of some can be carried out together. A ready reply splits no group.
func groupLength(calls []call) int {
	first := calls[0].group()
	if first == alone {
		return 1
	}
	for n, next := range calls {
		if next.ready == nil && next.group() != first {
			return n
		}
	}
	return len(calls)
}

func (c *session) runGroup(calls []call) {
	g := calls[0].group()
	c.refuseForbidden(calls)
	switch g {
	case adding:
		c.addAll(calls)
	case counting:
		c.countAll(calls)
	default:
		c.runAlone(calls[0])
	}
}

// refuseForbidden replaces each call that the session's token may not run by its refusal.
// An AUTH in a transaction can have changed the token since the call was queued.
func (c *session) refuseForbidden(calls []call) {
	var allowed *command
	for i, queued := range calls {
		if queued.ready != nil || queued.command == allowed {
			continue
		}
		if err := c.checkRole(queued.command); err != nil {
			calls[i] = call{ready: errorReply(err)}
			continue
		}
		allowed = queued.command
	}
}

// runAlone carries out one call. If what it has seen cannot be confirmed, an error takes the place of its reply.
func (c *session) runAlone(queued call) {
	if queued.ready != nil {
		queued.ready(&c.out)
		return
	}
	start := len(c.out.data)
	outcome := queued.run(c, queued.args)
	if err := c.confirm(queued.command, outcome); err != nil {
		c.out.data = c.out.data[:start]
		c.out.error(err)
	}
}

func (c *session) confirm(cmd *command, outcome error) error {
	if cmd.isLocal {
		return outcome
	}
	if cmd.role == api.Reader {
		return c.Gate.Confirm(c.ctx, failure.BlameInput(outcome))
	}
	return c.Gate.ConfirmChange(c.ctx, outcome)
}

// failAll gives one error as the reply to each of some calls, but for those whose replies are ready.
func (c *session) failAll(calls []call, err error) {
	for _, queued := range calls {
		if queued.ready != nil {
			queued.ready(&c.out)
			continue
		}
		c.out.error(err)
	}
}
