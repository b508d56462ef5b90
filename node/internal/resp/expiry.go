package resp

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
)

// latest, in the year 9999, bounds the times that are taken.
const latest = 253_402_300_799

func isExpired(set consensus.Set, now time.Time) bool {
	return !set.Expires.IsZero() && !set.Expires.After(now)
}

// refresh brings the catalog up to date. The leader drops expired sets within a moment, but a client expects them gone at once.
func (c *session) refresh(names ...string) error {
	if err := c.site.Refresh(c.ctx); err != nil {
		return err
	}
	for _, name := range names {
		if set, _ := c.site.Catalog.Set(name); isExpired(set, time.Now()) {
			return c.site.Advance(c.ctx)
		}
	}
	return nil
}

func (k *key) expiry() time.Time {
	if k.expires != nil {
		return *k.expires
	}
	return k.entry.Expires
}

// mayDelete reports whether an op gives a key a time that has passed.
func (o op) mayDelete() bool {
	if o.known != nil || !strings.Contains(o.name, "expire") {
		return false
	}
	n, _ := strconv.ParseInt(string(o.args[1]), 10, 64)
	return n <= 0 || o.name == "expireat" && n <= time.Now().Unix() || o.name == "pexpireat" && n <= time.Now().UnixMilli()
}

func expire(unit time.Duration, absolute bool) func(*batch, op, *reply) error {
	return func(b *batch, o op, r *reply) error {
		given := make(map[string]bool)
		for _, arg := range o.args[2:] {
			option := strings.ToUpper(string(arg))
			if given[option] = true; option != "NX" && option != "XX" && option != "GT" && option != "LT" {
				return redisError(fmt.Sprintf("ERR Unsupported option %.64s", arg))
			}
		}
		n, err := strconv.ParseInt(string(o.args[1]), 10, 64)
		switch {
		case given["NX"] && len(given) > 1:
			return redisError("ERR NX and XX, GT or LT options at the same time are not compatible")
		case given["GT"] && given["LT"]:
			return redisError("ERR GT and LT options at the same time are not compatible")
		case err != nil:
			return errInteger
		case n > latest*int64(time.Second/unit):
			return redisError("ERR invalid expire time in '" + o.name + "' command")
		}
		millis := max(n, 0) * unit.Milliseconds()
		if !absolute {
			millis += time.Now().UnixMilli()
		}
		k, at := b.key(), time.UnixMilli(millis)
		old := k.expiry()
		applies := k.since < b.at && (!given["NX"] || old.IsZero()) && (!given["XX"] || !old.IsZero()) &&
			(!given["GT"] || !old.IsZero() && at.After(old)) && (!given["LT"] || old.IsZero() || at.Before(old))
		if r.integer(bit(applies)); applies {
			k.expires = &at
		}
		return nil
	}
}

func (b *batch) persist(_ op, r *reply) error {
	k := b.key()
	applies := k.since < b.at && !k.expiry().IsZero()
	if r.integer(bit(applies)); applies {
		k.expires = new(time.Time)
	}
	return nil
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
