package resp

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/node/internal/site"
)

// latest, in the year 9999, bounds the times that are taken.
const latest = 253_402_300_799

// mayDelete reports whether an op gives a key a time that has passed.
func (o op) mayDelete() bool {
	if o.known != nil || o.expire == nil || o.name == "persist" {
		return false
	}
	n, _ := strconv.ParseInt(string(o.args[1]), 10, 64)
	return n <= 0 || o.name == "expireat" && n <= time.Now().Unix() || o.name == "pexpireat" && n <= time.Now().UnixMilli()
}

// A condition is the options of EXPIRE.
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
	if present.IsZero() {
		return !c.xx && !c.gt
	}
	return !c.nx && (!c.gt || next.After(present)) && (!c.lt || next.Before(present))
}

func expire(unit time.Duration, absolute bool) func(string, [][]byte) (site.ExpiryChange, error) {
	return func(name string, args [][]byte) (change site.ExpiryChange, err error) {
		cond, err := parseCondition(args[1:])
		if err != nil {
			return change, err
		}
		n, err := strconv.ParseInt(string(args[0]), 10, 64)
		if err != nil {
			return change, errInteger
		}
		if n > latest*int64(time.Second/unit) {
			return change, redisError("ERR invalid expire time in '" + name + "' command")
		}

		millis := max(n, 0) * unit.Milliseconds()
		if !absolute {
			millis += time.Now().UnixMilli()
		}
		at := time.UnixMilli(millis)
		change.At = at
		if cond != (condition{}) {
			change.When = func(present time.Time) bool { return cond.holds(present, at) }
		}
		return change, nil
	}
}

func persist(string, [][]byte) (site.ExpiryChange, error) {
	return site.ExpiryChange{When: func(present time.Time) bool { return !present.IsZero() }}, nil
}

func ttl(unit time.Duration, absolute bool) func(*session, [][]byte) error {
	return func(c *session, args [][]byte) error {
		sets, err := c.lookUp(args)
		if err != nil {
			return err
		}
		switch millis := sets[0].Expires.UnixMilli(); {
		case sets[0].ID == 0:
			c.out.integer(-2)
		case sets[0].Expires.IsZero():
			c.out.integer(-1)
		default:
			if !absolute {
				millis = max(millis-time.Now().UnixMilli(), 0)
			}
			c.out.integer((millis + unit.Milliseconds()/2) / unit.Milliseconds())
		}
		return nil
	}
}
