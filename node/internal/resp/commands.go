package resp

import (
	"bytes"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
	"github.com/hllmesh/hllmesh/node/internal/write"
)

// A command is one that the door knows. Its functions get the arguments after its name.
type command struct {
	name string
	// arity is the number of its words, with the name. A negative one is the least number.
	arity int
	// role is empty for what a client may do before it has authenticated.
	role api.Role
	// lastKey is the place of the last argument that is a key, or -1 for all. The first is at 1.
	lastKey int
	// isLocal says that it tells nothing of the sets, and so needs no majority.
	isLocal bool

	// One of the rest is set, and says how the command is carried out.

	// run calls an operation, and prints the reply unless it returns an error.
	run func(c *session, args [][]byte) error
	// control acts on the session at once, even inside a transaction.
	control func(c *session)
	// add and expire parse the arguments after the key. Neighbouring commands of these two kinds share one write.
	add    func(args [][]byte, into *write.Addition) error
	expire func(name string, args [][]byte) (timeline.ExpiryChange, error)
	// countsUnion marks PFCOUNT, whose neighbours share one read.
	countsUnion bool
}

// commands is filled by init, since COMMAND is both in the table and reads it.
var commands = make(map[string]*command)

func init() {
	const reader, writer = api.Reader, api.Writer
	for _, c := range []*command{
		{name: "pfadd", arity: -2, role: writer, lastKey: 1, add: parsePFAdd},
		{name: "pfcount", arity: -2, role: reader, lastKey: -1, countsUnion: true},
		{name: "pfmerge", arity: -2, role: writer, lastKey: -1, run: (*session).pfMerge},
		{name: "hs.count", arity: 2, role: reader, run: (*session).hsCount},
		{name: "hs.compare", arity: 3, role: reader, run: (*session).hsCompare},

		{name: "bf.reserve", arity: -4, role: writer, lastKey: 1, run: (*session).bfReserve},
		{name: "bf.add", arity: 3, role: writer, lastKey: 1, add: parseBFAdd},
		{name: "bf.madd", arity: -3, role: writer, lastKey: 1, add: parseBFAdd},
		{name: "bf.exists", arity: 3, role: reader, lastKey: 1, run: (*session).bfExists},
		{name: "bf.mexists", arity: -3, role: reader, lastKey: 1, run: (*session).bfMExists},
		{name: "bf.info", arity: -2, role: reader, lastKey: 1, run: (*session).bfInfo},

		{name: "cms.initbydim", arity: 4, role: writer, lastKey: 1, run: (*session).cmsInitByDim},
		{name: "cms.initbyprob", arity: 4, role: writer, lastKey: 1, run: (*session).cmsInitByProb},
		{name: "cms.incrby", arity: -4, role: writer, lastKey: 1, add: parseCMSIncrBy},
		{name: "cms.query", arity: -3, role: reader, lastKey: 1, run: (*session).cmsQuery},
		{name: "cms.merge", arity: -4, role: writer, lastKey: 1, run: (*session).cmsMerge},
		{name: "cms.info", arity: 2, role: reader, lastKey: 1, run: (*session).cmsInfo},

		{name: "del", arity: -2, role: writer, lastKey: -1, run: (*session).del},
		{name: "unlink", arity: -2, role: writer, lastKey: -1, run: (*session).del},
		{name: "exists", arity: -2, role: reader, lastKey: -1, run: (*session).exists},
		{name: "type", arity: 2, role: reader, lastKey: 1, run: (*session).keyType},
		{name: "rename", arity: 3, role: writer, lastKey: 2, run: (*session).rename},
		{name: "scan", arity: -2, role: reader, run: (*session).scan},
		{name: "keys", arity: 2, role: reader, run: (*session).keys},
		{name: "dbsize", arity: 1, role: reader, run: (*session).dbSize},

		{name: "expire", arity: -3, role: writer, lastKey: 1, expire: parseExpire(time.Second, fromNow)},
		{name: "pexpire", arity: -3, role: writer, lastKey: 1, expire: parseExpire(time.Millisecond, fromNow)},
		{name: "expireat", arity: -3, role: writer, lastKey: 1, expire: parseExpire(time.Second, fromEpoch)},
		{name: "pexpireat", arity: -3, role: writer, lastKey: 1, expire: parseExpire(time.Millisecond, fromEpoch)},
		{name: "persist", arity: 2, role: writer, lastKey: 1, expire: parsePersist},
		{name: "ttl", arity: 2, role: reader, lastKey: 1, run: ttl(time.Second, fromNow)},
		{name: "pttl", arity: 2, role: reader, lastKey: 1, run: ttl(time.Millisecond, fromNow)},
		{name: "expiretime", arity: 2, role: reader, lastKey: 1, run: ttl(time.Second, fromEpoch)},
		{name: "pexpiretime", arity: 2, role: reader, lastKey: 1, run: ttl(time.Millisecond, fromEpoch)},

		{name: "multi", arity: 1, role: reader, isLocal: true, control: (*session).multi},
		{name: "exec", arity: 1, role: reader, isLocal: true, control: (*session).exec},
		{name: "discard", arity: 1, role: reader, isLocal: true, control: (*session).discard},
		{name: "quit", arity: -1, isLocal: true, control: (*session).quit},
		{name: "auth", arity: -2, isLocal: true, run: (*session).auth},
		{name: "hello", arity: -1, isLocal: true, run: (*session).hello},
		{name: "ping", arity: -1, role: reader, isLocal: true, run: (*session).ping},
		{name: "echo", arity: 2, role: reader, isLocal: true, run: (*session).ping},
		{name: "select", arity: 2, role: reader, isLocal: true, run: (*session).selectDB},
		{name: "client", arity: -2, role: reader, isLocal: true, run: (*session).client},
		{name: "command", arity: -1, role: reader, isLocal: true, run: (*session).describeCommands},
		{name: "info", arity: -1, role: reader, isLocal: true, run: (*session).info},
		{name: "config", arity: -2, role: reader, isLocal: true, run: (*session).config},
	} {
		commands[c.name] = c
	}
}

// lookUpCommand returns nil for an unknown name. It ignores case, and allocates nothing.
func lookUpCommand(name []byte) *command {
	var lower [16]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		lower[i] = c
	}
	return commands[string(lower[:len(name)])]
}

// A commandFinder remembers the last command, since a pipeline often has one many times. The zero value is ready.
type commandFinder struct {
	name    []byte
	command *command
}

// find is [lookUpCommand]. It keeps the name, which must not change while the finder is in use.
func (f *commandFinder) find(name []byte) *command {
	if !bytes.Equal(name, f.name) {
		f.name = name
		f.command = lookUpCommand(name)
	}
	return f.command
}

// takes reports whether the command can have so many words.
func (c *command) takes(words int) bool {
	if c.arity < 0 {
		return words >= -c.arity
	}
	return words == c.arity
}

// needsNoAuth reports whether a client may send the command before it has authenticated.
func (c *command) needsNoAuth() bool { return c.role == "" }
