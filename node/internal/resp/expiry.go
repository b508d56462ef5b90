package resp

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/node/internal/keyspace"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
)

// This file has the commands on times to live.

// maxSeconds bounds the times that are taken. As a Unix time, it is the end of the year 9999.
const maxSeconds = 253_402_300_799

// An origin is what a command's time counts from.
type origin int

const (
	fromNow origin = iota
	// fromEpoch is for Unix times.
	fromEpoch
)

// unixMilli returns the origin itself.
func (o origin) unixMilli() int64 {
	if o == fromEpoch {
		return 0
	}
	return time.Now().UnixMilli()
}

func (c call) isExpiry() bool { return c.ready == nil && c.expire != nil }

// mayDelete reports whether a call gives a key a time that has passed, which deletes it.
func (c call) mayDelete() bool {
	if !c.isExpiry() || c.name == "persist" {
		return false
	}
	n, _ := strconv.ParseInt(string(c.args[1]), 10, 64) // What is no number gives 0, which at worst ends a batch early.
	switch c.name {
	case "expireat":
		return n <= time.Now().Unix()
	case "pexpireat":
		return n <= time.Now().UnixMilli()
	}
	return n <= 0
}

// A condition is the options of EXPIRE: only if the key has no time (nx), or has one (xx), or if the new time is greater or less.
type condition struct{ nx, xx, gt, lt bool }

func parseCondition(args [][]byte) (c condition, err error) {
	for _, arg := range args {
		switch strings.ToUpper(string(arg)) {
		case "NX":
			c.nx = true
		case "XX":
			c.xx = true
		case "GT":
			c.gt = true
		case "LT":
			c.lt = true
		default:
			return c, redisError(fmt.Sprintf("ERR Unsupported option %.64s", arg))
		}
	}
	if c.nx && (c.xx || c.gt || c.lt) {
		return c, redisError("ERR NX and XX, GT or LT options at the same time are not compatible")
	}
	if c.gt && c.lt {
		return c, redisError("ERR GT and LT options at the same time are not compatible")
	}
	return c, nil
}

// holds reports whether a key may go from one time to another. A key without a time counts as expiring last of all.
func (c condition) holds(present, next time.Time) bool {
	switch {
	case present.IsZero():
		return !c.xx && !c.gt
	case c.gt:
		return next.After(present)
	case c.lt:
		return next.Before(present)
	}
	return !c.nx
}

// parseExpire returns the parser of EXPIRE or one of its three variants, which take: time [NX | XX | GT | LT].
func parseExpire(unit time.Duration, from origin) func(string, [][]byte) (timeline.ExpiryChange, error) {
	return func(command string, args [][]byte) (change timeline.ExpiryChange, err error) {
		cond, err := parseCondition(args[1:])
		if err != nil {
			return change, err
		}
		n, err := strconv.ParseInt(string(args[0]), 10, 64)
		if err != nil {
			return change, errInteger
		}
		if n > maxSeconds*int64(time.Second/unit) {
			return change, redisError("ERR invalid expire time in '" + command + "' command")
		}

		at := time.UnixMilli(from.unixMilli() + max(n, 0)*unit.Milliseconds())
		change.At = at
		if cond != (condition{}) {
			change.When = func(present time.Time) bool { return cond.holds(present, at) }
		}
		return change, nil
	}
}

func parsePersist(string, [][]byte) (timeline.ExpiryChange, error) {
	return timeline.ExpiryChange{When: func(present time.Time) bool { return !present.IsZero() }}, nil
}

// ttl returns TTL or one of its three variants.
func ttl(unit time.Duration, from origin) func(*session, [][]byte) error {
	const noKey, noTime = -2, -1
	return func(c *session, args [][]byte) error {
		keys, err := c.Keyspace.LookUp(c.ctx, c.caller, namesOf(args))
		if err != nil {
			return err
		}
		key := keys[0]
		switch {
		case key.Kind == keyspace.Missing:
			c.out.integer(noKey)
		case key.Expires.IsZero():
			c.out.integer(noTime)
		default:
			millis := max(key.Expires.UnixMilli()-from.unixMilli(), 0)
			c.out.integer((millis + unit.Milliseconds()/2) / unit.Milliseconds())
		}
		return nil
	}
}
