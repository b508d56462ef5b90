package resp

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

// attempts bounds how often a batch starts again because a set changed under it.
const attempts = 5

var (
	plainShape = api.Shape{Normalise: tokens.Raw}
	// filterShape has the defaults of Redis.
	filterShape = api.Shape{Normalise: tokens.Raw, BloomCapacity: 100, BloomRate: 0.01, BloomGrows: true}
)

// A batch is additions and times to live that are made together: one command for
// the new sets, one write for all tokens, and one command for the times.
type batch struct {
	*session
	adder   *site.Adder
	keys    map[string]*key
	batched []op
	// byOp has the key of each op, and at is the place of the op under way.
	byOp []*key
	at   int
}

// A key is one set as the batch has left it so far.
type key struct {
	name  string
	entry consensus.Set
	// since is the op from which the set exists: -1 if it did before, and past all if it does not.
	since   int
	shape   *api.Shape
	refusal error
	adding  *site.Adding
	// expires is set if the batch has changed that.
	expires *time.Time

	// These serve the companions: how many items are coming to a filter, how many it takes, and what the set says of each so far.
	items    int
	room     int
	contains map[string]bool
	counts   map[string]uint64
}

func (b *batch) key() *key { return b.byOp[b.at] }

// addAll answers some additions, in batches that each end where a set may be deleted.
func (c *session) addAll(ops []op) {
	for len(ops) > 0 && !c.light(ops) {
		n := 1 + slices.IndexFunc(ops, op.mayDelete)
		if n == 0 {
			n = len(ops)
		}
		c.addBatch(ops[:n])
		ops = ops[n:]
	}
}

// light answers all of the ops, if they are PFADDs that need no batch, or else none.
func (c *session) light(ops []op) (answered bool) {
	l := c.lighter
	if !l.Begin() {
		return false
	}
	var name string
	for i, o := range ops {
		if o.known != nil || o.shape != &plainShape {
			return false
		} else if i == 0 || !bytes.Equal(o.args[0], ops[i-1].args[0]) {
			if name = nameOf(o.args[0]); c.access.Pattern != "" && c.access.Check(name) != nil {
				return false
			}
		}
		if !l.Add(name, o.args[1:]) {
			return false
		}
	}
	if err := l.Commit(); errors.Is(err, gossip.ErrStale) {
		return false
	} else if err != nil {
		c.fail(ops, err)
		return true
	}
	sparks := l.Sparks
	for _, o := range ops {
		c.out.integer(bit(slices.ContainsFunc(sparks[:len(o.args)-1], func(s gossip.Spark) bool { return s.New })))
		sparks = sparks[len(o.args)-1:]
	}
	return true
}

func (c *session) addBatch(ops []op) {
	start := len(c.out.data)
	var err error
	for range attempts {
		b := &batch{session: c, adder: c.site.NewAdder(), batched: ops}
		if err = b.run(ops); err == nil {
			return
		} else if c.out.data = c.out.data[:start]; !errors.Is(err, gossip.ErrStale) && api.CodeOf(err) != api.Stale && api.CodeOf(err) != api.NotFound {
			break
		}
	}
	c.fail(ops, err)
}

// fail gives one error for all of some ops.
func (c *session) fail(ops []op, err error) {
	for _, o := range ops {
		if o.known != nil {
			o.known(&c.out)
		} else {
			c.out.error(err)
		}
	}
}

func (b *batch) run(ops []op) error {
	if err := b.prepare(ops); err != nil {
		return err
	}
	for i, o := range ops {
		start := len(b.out.data)
		if b.at = i; o.known != nil {
			o.known(&b.out)
			continue
		}
		err := b.key().refusal
		if err == nil {
			err = o.add(b, o, &b.out)
		}
		if errors.Is(err, gossip.ErrStale) {
			return err
		} else if err != nil {
			b.out.data = b.out.data[:start]
			b.out.error(err)
		}
	}
	if err := b.adder.Commit(b.ctx); err != nil {
		return err
	}
	return b.schedule()
}

// prepare finds the sets, makes those that are missing, and makes room in their filters.
func (b *batch) prepare(ops []op) error {
	if b.find(ops) {
		// A set may exist, or have another time to live, without this node knowing yet.
		var names []string
		for _, k := range b.keys {
			names = append(names, k.name)
		}
		if err := b.refresh(names...); err != nil {
			return err
		}
		b.find(ops)
	}
	missing := make(map[string]api.Shape)
	for _, k := range b.keys {
		if k.shape != nil {
			missing[k.name] = *k.shape
		}
	}
	if len(missing) > 0 {
		if err := b.site.CreateMissing(b.ctx, missing); err != nil {
			return err
		}
	}
	for _, k := range b.keys {
		if k.shape != nil {
			k.entry, _ = b.site.Catalog.Set(k.name)
		}
		if k.items > 0 && hasFilter(k.entry) {
			k.room, k.refusal = b.site.MakeRoom(b.ctx, k.entry, k.items)
			k.entry, _ = b.site.Catalog.Set(k.name)
		}
		if k.refusal == nil && k.since < len(ops) && k.entry.ID == 0 {
			return gossip.ErrStale
		}
	}
	return nil
}

// find looks up the key of each op, and reports whether the catalog must be sure to be current.
func (b *batch) find(ops []op) (unsure bool) {
	b.keys, b.byOp = make(map[string]*key), make([]*key, len(ops))
	now := time.Now()
	var k *key
	var last []byte
	for i, o := range ops {
		if o.known != nil {
			continue
		} else if k == nil || string(last) != string(o.args[0]) {
			last, k = o.args[0], b.keys[string(o.args[0])]
		}
		if k == nil {
			k = &key{name: nameOf(last), since: -1}
			var exists bool
			if k.refusal = b.access.Check(k.name); k.refusal == nil {
				k.entry, exists = b.site.Catalog.Set(k.name)
			}
			if b.keys[string(last)] = k; !exists {
				k.since = len(ops)
				if _, isView := b.site.Catalog.View(k.name); isView && k.refusal == nil {
					k.refusal = errWrongType
				}
			}
			unsure = unsure || !exists || isExpired(k.entry, now)
		}
		if b.byOp[i] = k; k.since == len(ops) && o.shape != nil && k.refusal == nil {
			k.since, k.shape = i, o.shape
		}
		if unsure = unsure || o.shape == nil; o.shape != nil {
			k.items += len(o.args) - 1
		}
	}
	return unsure
}

// adding returns the additions to the key of the op under way.
func (b *batch) adding() (_ *site.Adding, err error) {
	k := b.key()
	if k.adding == nil {
		k.adding, err = b.adder.Begin(k.entry)
	}
	return k.adding, err
}

func (b *batch) pfadd(o op, r *reply) error {
	adding, err := b.adding()
	if err != nil {
		return err
	}
	changed, err := adding.Add(o.args[1:], 1)
	r.integer(bit(changed || b.key().since == b.at))
	return err
}

// schedule stores the times to live, and drops the sets whose time has come already.
func (b *batch) schedule() error {
	var command consensus.Schedule
	for _, k := range b.keys {
		if k.expires == nil {
			continue
		} else if k.expires.IsZero() || k.expires.After(time.Now()) {
			command.Sets = append(command.Sets, consensus.Expiry{Name: k.name, At: *k.expires})
		} else if _, err := b.drop(k.name); err != nil {
			return err
		}
	}
	if command.Sets == nil {
		return nil
	}
	return b.site.Propose(b.ctx, consensus.Command{Schedule: &command})
}
