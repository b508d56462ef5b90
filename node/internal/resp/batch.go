package resp

import (
	"errors"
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

	// These serve the companions: how many items are coming to a filter, and what the set says of each so far.
	items    int
	full     bool
	contains map[string]bool
	counts   map[string]uint64
}

func (b *batch) key() *key { return b.byOp[b.at] }

// addAll answers some additions, or as many as come before a set is deleted, and then the rest.
func (c *session) addAll(ops []op) {
	for start := len(c.out.data); len(ops) > 0; start = len(c.out.data) {
		var done int
		var err error
		for range attempts {
			c.out.data = c.out.data[:start]
			b := &batch{session: c, adder: c.site.NewAdder(), batched: ops}
			if done, err = b.run(ops); !errors.Is(err, gossip.ErrStale) && api.CodeOf(err) != api.Stale && api.CodeOf(err) != api.NotFound {
				break
			}
		}
		if err != nil {
			c.out.data = c.out.data[:start]
			c.fail(ops[:done], err)
		}
		ops = ops[done:]
	}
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

func (b *batch) run(ops []op) (done int, err error) {
	if err := b.prepare(ops); err != nil {
		return len(ops), err
	}
	var deleted *key
	for ; done < len(ops) && deleted == nil; done++ {
		o, start := ops[done], len(b.out.data)
		if b.at = done; o.known != nil {
			o.known(&b.out)
			continue
		} else if err = b.key().refusal; err == nil {
			err = o.add(b, o, &b.out)
		}
		if errors.Is(err, gossip.ErrStale) {
			return len(ops), err
		} else if err != nil {
			b.out.data = b.out.data[:start]
			b.out.error(err)
		} else if at := b.key().expires; at != nil && !at.IsZero() && !at.After(time.Now()) {
			deleted = b.key()
		}
	}
	if err = b.adder.Commit(b.ctx); err == nil {
		err = b.schedule(deleted)
	}
	return done, err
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
			var hasRoom bool
			hasRoom, k.refusal = b.site.MakeRoom(b.ctx, k.entry, k.items)
			k.entry, _ = b.site.Catalog.Set(k.name)
			k.full = !hasRoom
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
		if unsure = unsure || o.shape == nil; o.shape == &filterShape {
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

// schedule stores the times to live. The deleted set, if any, is one whose time has come already.
func (b *batch) schedule(deleted *key) error {
	var command consensus.Schedule
	for _, k := range b.keys {
		if k.expires != nil && k != deleted {
			command.Sets = append(command.Sets, consensus.Expiry{Name: k.name, At: *k.expires})
		}
	}
	if command.Sets != nil {
		if err := b.site.Propose(b.ctx, consensus.Command{Schedule: &command}); err != nil {
			return err
		}
	}
	if deleted == nil {
		return nil
	}
	_, err := b.drop(deleted.name)
	return err
}
