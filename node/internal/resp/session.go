package resp

import (
	"context"
	"fmt"
	"strings"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
)

// A session is the state of one connection. Only that connection's goroutine uses it.
type session struct {
	Config
	server *Server
	// ctx ends when the server gives up the commands under way.
	ctx context.Context
	id  int64
	// name is what the client calls itself.
	name    string
	out     reply
	hasQuit bool

	// token is that of the last AUTH. If isAdmitted, the site knew it as caller at its last check.
	token      string
	isAdmitted bool
	caller     access.Caller
	// checkedAt is the gate's version when the token was last checked.
	checkedAt uint64
	// The commands that were read together share one barrier. BarrierErr says why that failed, if so.
	hadBarrier bool
	barrierErr error

	// calls wait to be carried out together. Their arguments lie in words.
	calls []call
	words [][]byte
	// batch and unions keep their memory from one pipeline to the next.
	batch  batch
	unions unions
	// transaction is not nil between MULTI and EXEC.
	transaction *transaction
}

// A call is a command with its arguments, or else a reply that is ready and only waits its turn.
type call struct {
	*command
	args  [][]byte
	ready func(*reply)
}

func newSession(s *Server) *session {
	c := &session{Config: s.cfg, server: s, ctx: s.ctx, id: s.lastID.Add(1)}
	c.setCaller(c.Gate.Screen(c.ctx, ""))
	return c
}

// answer carries out the whole commands in text. It returns their length, and the least length of the next.
func (c *session) answer(text []byte) (used, need int) {
	c.hadBarrier = false
	c.recheckToken()
	defer c.flush()

	c.words = c.words[:0]
	var finder commandFinder
	for !c.hasQuit {
		first := len(c.words)
		words, length, need, err := parse(text[used:], c.words, c.limits())
		if err != nil {
			c.refuse(redisError("ERR Protocol error: " + err.Error()))
			c.hasQuit = true
			break
		}
		if length == 0 {
			return used, need
		}

		c.words = words
		used += length
		if len(words) > first { // An empty line is no command.
			c.accept(finder.find(words[first]), words[first:len(words):len(words)])
		}
	}
	return used, 1
}

func (c *session) limits() limits {
	if c.isAdmitted {
		return usualLimits
	}
	return strangerLimits
}

// accept checks one command, and queues it. Cmd is nil if its name is unknown.
func (c *session) accept(cmd *command, words [][]byte) {
	if cmd == nil {
		c.refuseUnknown(words[0])
		return
	}
	if err := c.check(cmd, len(words)); err != nil {
		c.refuse(err)
		return
	}

	switch {
	case cmd.control != nil:
		cmd.control(c)
	case c.transaction != nil:
		c.queueInTransaction(cmd, words[1:])
	case cmd.needsNoAuth():
		// What AUTH and HELLO do to the session must hold when the very next command is parsed.
		c.calls = append(c.calls, call{command: cmd, args: words[1:]})
		c.flush()
	default:
		c.calls = append(c.calls, call{command: cmd, args: words[1:]})
	}
}

func (c *session) refuseUnknown(name []byte) {
	// These begin lines of HTTP: a web page is trying to reach this port, and its body must not be run.
	if strings.EqualFold(string(name), "post") || strings.EqualFold(string(name), "host:") {
		c.hasQuit = true
	}
	c.refuse(redisError(fmt.Sprintf("ERR unknown command '%.64s': this is hllmesh, which keeps sketches only", name)))
}

// check returns an error if the session may not send a command, or not with so many words.
func (c *session) check(cmd *command, words int) error {
	switch {
	case !cmd.takes(words):
		return errArity(cmd.name)
	case cmd.needsNoAuth():
		return nil
	case !c.isAdmitted:
		return errNoAuth
	}
	// A transaction has its barrier at EXEC.
	if !cmd.isLocal && c.transaction == nil {
		if err := c.admit(); err != nil {
			return err
		}
	}
	return c.checkRole(cmd)
}

// checkRole returns an error if the session's token may not run a command. Every token may read.
func (c *session) checkRole(cmd *command) error {
	if cmd.needsNoAuth() || cmd.role == api.Reader {
		return nil
	}
	return c.caller.CheckRole(cmd.role)
}

// admit takes the commands that have been read through their barrier, and checks the token as of then.
func (c *session) admit() error {
	if !c.hadBarrier {
		caller, err := c.Gate.Admit(c.ctx, c.token, api.Quorum)
		c.setCaller(caller, err)
		c.hadBarrier = true
		c.barrierErr = err
	}
	if !c.isAdmitted {
		return errNoAuth
	}
	return c.barrierErr
}

// recheckToken holds the token against this node's catalog, if that has changed. The commands that have no barrier go by that.
func (c *session) recheckToken() {
	version := c.Gate.Version()
	if version == c.checkedAt {
		return
	}
	c.checkedAt = version
	c.setCaller(c.Gate.Admit(c.ctx, c.token, api.Local))
}

// setCaller takes the result of checking the session's token. A check that came to no decision changes nothing.
func (c *session) setCaller(caller access.Caller, err error) {
	if err != nil && api.CodeOf(err) != api.Unauthorized {
		return
	}
	c.isAdmitted = err == nil
	c.caller = caller
}

// say queues a reply that needs no operation.
func (c *session) say(ready func(*reply)) { c.calls = append(c.calls, call{ready: ready}) }

// refuse queues an error. Inside a transaction, that has EXEC refuse the whole.
func (c *session) refuse(err error) {
	if c.transaction != nil {
		c.transaction.isAborted = true
	}
	c.say(errorReply(err))
}

func errorReply(err error) func(*reply) { return func(r *reply) { r.error(err) } }
