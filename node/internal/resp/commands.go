package resp

import (
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

// A command has one of control, add, expire and run, or else is PFCOUNT.
type command struct {
	name string
	// arity counts the name too. A negative one is the least.
	arity int
	// role is empty for what a client may do before it has authenticated.
	role api.Role
	// lastKey is the place of the last argument that is a key, or -1 for all. The first is at 1.
	lastKey int

	// local says that it tells nothing of the sets, and so needs no majority.
	local bool

	control func(c *session, args [][]byte)
	// add and expire parse the arguments after the key.
	add    func(args [][]byte) (site.Addition, error)
	expire func(name string, args [][]byte) (site.ExpiryChange, error)
	run    func(c *session, args [][]byte) error
}

var commands = make(map[string]*command)

func init() {
	const read, write = api.Reader, api.Writer
	for _, c := range []*command{
		{name: "pfadd", arity: -2, role: write, lastKey: 1, add: pfadd},
		{name: "pfcount", arity: -2, role: read, lastKey: -1},
		{name: "pfmerge", arity: -2, role: write, lastKey: -1, run: (*session).pfmerge},
		{name: "hs.count", arity: 2, role: read, run: (*session).count},
		{name: "hs.compare", arity: 3, role: read, run: (*session).compare},

		{name: "bf.reserve", arity: -4, role: write, lastKey: 1, run: (*session).reserve},
		{name: "bf.add", arity: 3, role: write, lastKey: 1, add: bfadd},
		{name: "bf.madd", arity: -3, role: write, lastKey: 1, add: bfadd},
		{name: "bf.exists", arity: 3, role: read, lastKey: 1, run: exists(false)},
		{name: "bf.mexists", arity: -3, role: read, lastKey: 1, run: exists(true)},
		{name: "bf.info", arity: -2, role: read, lastKey: 1, run: (*session).filterInfo},
		{name: "cms.initbydim", arity: 4, role: write, lastKey: 1, run: (*session).initByDim},
		{name: "cms.initbyprob", arity: 4, role: write, lastKey: 1, run: (*session).initByProb},
		{name: "cms.incrby", arity: -4, role: write, lastKey: 1, add: incrby},
		{name: "cms.query", arity: -3, role: read, lastKey: 1, run: (*session).query},
		{name: "cms.merge", arity: -4, role: write, lastKey: 1, run: (*session).mergeCounts},
		{name: "cms.info", arity: 2, role: read, lastKey: 1, run: (*session).countsInfo},

		{name: "del", arity: -2, role: write, lastKey: -1, run: (*session).del},
		{name: "unlink", arity: -2, role: write, lastKey: -1, run: (*session).del},
		{name: "exists", arity: -2, role: read, lastKey: -1, run: (*session).exists},
		{name: "type", arity: 2, role: read, lastKey: 1, run: (*session).typeOf},
		{name: "rename", arity: 3, role: write, lastKey: 2, run: (*session).rename},
		{name: "expire", arity: -3, role: write, lastKey: 1, expire: expire(time.Second, false)},
		{name: "pexpire", arity: -3, role: write, lastKey: 1, expire: expire(time.Millisecond, false)},
		{name: "expireat", arity: -3, role: write, lastKey: 1, expire: expire(time.Second, true)},
		{name: "pexpireat", arity: -3, role: write, lastKey: 1, expire: expire(time.Millisecond, true)},
		{name: "persist", arity: 2, role: write, lastKey: 1, expire: persist},
		{name: "ttl", arity: 2, role: read, lastKey: 1, run: ttl(time.Second, false)},
		{name: "pttl", arity: 2, role: read, lastKey: 1, run: ttl(time.Millisecond, false)},
		{name: "expiretime", arity: 2, role: read, lastKey: 1, run: ttl(time.Second, true)},
		{name: "pexpiretime", arity: 2, role: read, lastKey: 1, run: ttl(time.Millisecond, true)},
		{name: "scan", arity: -2, role: read, run: (*session).scan},
		{name: "keys", arity: 2, role: read, run: (*session).keys},
		{name: "dbsize", arity: 1, role: read, run: (*session).dbsize},

		{name: "multi", arity: 1, role: read, local: true, control: (*session).multi},
		{name: "exec", arity: 1, role: read, local: true, control: (*session).exec},
		{name: "discard", arity: 1, role: read, local: true, control: (*session).discard},
		{name: "quit", arity: -1, local: true, control: (*session).leave},
		{name: "auth", arity: -2, local: true, run: (*session).auth},
		{name: "hello", arity: -1, local: true, run: (*session).hello},
		{name: "ping", arity: -1, role: read, local: true, run: (*session).ping},
		{name: "echo", arity: 2, role: read, local: true, run: (*session).ping},
		{name: "select", arity: 2, role: read, local: true, run: (*session).choose},
		{name: "client", arity: -2, role: read, local: true, run: (*session).client},
		{name: "command", arity: -1, role: read, local: true, run: (*session).describe},
		{name: "info", arity: -1, role: read, local: true, run: (*session).info},
		{name: "config", arity: -2, role: read, local: true, run: (*session).config},
	} {
		commands[c.name] = c
	}
}

func lookUp(name []byte) *command {
	var lower [16]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		if lower[i] = c; 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return commands[string(lower[:len(name)])]
}
