package resp

import (
	"math"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
	"github.com/hllmesh/hllmesh/node/query"
)

// whole rounds a count. While a collision is unlikely, that is the number of lit cells, and so exact.
func whole(e hllset.Estimate) int64 {
	if e.Value-e.Low < 1.5 {
		return int64(math.Ceil(e.Low))
	}
	return int64(min(math.Round(e.Value), 1<<62))
}

// readAll returns the set of each key of some ops, and the names of those whose time has come.
// A view has a set without a name, and a missing key has none.
func (c *session) readAll(ops []op) (sets map[string]*bundle.Set, expired []string, err error) {
	err = c.site.Read(c.ctx, api.Quorum, func(src query.Source) error {
		sets, expired = make(map[string]*bundle.Set), nil
		var keys, names []string
		for _, o := range ops {
			for _, key := range o.args {
				if _, seen := sets[string(key)]; seen {
					continue
				}
				sets[string(key)] = nil
				name := nameOf(key)
				if src.Has(name) {
					keys = append(keys, string(key))
					names = append(names, name)
				} else if _, isView := src.View(name); isView {
					sets[string(key)] = new(bundle.Set)
				}
			}
		}
		for _, name := range names {
			if expires := src.Expires(name); !expires.IsZero() && !expires.After(time.Now()) {
				expired = append(expired, name)
			}
		}
		loaded, err := src.Load(c.ctx, names, 0)
		for i := range loaded {
			sets[keys[i]] = &loaded[i]
		}
		return err
	})
	return sets, expired, err
}

// readUnexpired is readAll after the sets whose time has come have been dropped.
func (c *session) readUnexpired(ops []op) (map[string]*bundle.Set, error) {
	sets, expired, err := c.readAll(ops)
	if err != nil || expired == nil {
		return sets, err
	}
	if _, err := c.site.LookUp(c.ctx, expired); err != nil {
		return nil, err
	}
	sets, _, err = c.readAll(ops)
	return sets, err
}

// countAll answers some PFCOUNTs from one read.
func (c *session) countAll(ops []op) {
	sets, err := c.readUnexpired(ops)
	err = c.site.Confirm(c.ctx, err)
	if err != nil {
		c.fail(ops, err)
		return
	}
	for _, o := range ops {
		if o.known != nil {
			o.known(&c.out)
		} else if e, err := c.countUnion(o.args, sets); err != nil {
			c.out.error(site.AsInput(err))
		} else {
			c.out.integer(whole(e))
		}
	}
}

func (c *session) countUnion(keys [][]byte, sets map[string]*bundle.Set) (hllset.Estimate, error) {
	var room [4]*hllset.Fingerprint
	fingerprints, plain := room[:0], true
	for _, key := range keys {
		switch set := sets[string(key)]; {
		case set == nil:
			if err := c.access.Check(nameOf(key)); err != nil {
				return hllset.Estimate{}, err
			}
		case set.Fingerprints == nil || set.MinHash != nil || len(fingerprints) > 0 && set.Fingerprints[0].Seed() != fingerprints[0].Seed():
			plain = false
		default:
			fingerprints = append(fingerprints, set.Fingerprints[0])
		}
	}
	if plain {
		return hllset.CountUnion(fingerprints...)
	}
	var operands []string
	for _, key := range keys {
		if sets[string(key)] != nil {
			operands = append(operands, expr.Quote(nameOf(key)))
		}
	}
	counts, err := c.site.Count(c.ctx, api.Expressions{Expressions: []string{strings.Join(operands, "|")}})
	if err != nil {
		return hllset.Estimate{}, err
	}
	return counts.Results[0].Estimate, nil
}

func (c *session) pfmerge(args [][]byte) (err error) {
	// A source may go between being looked up and being read.
	for range len(args) {
		err = c.mergeExisting(args)
		if !hasCode(err, api.NotFound) {
			break
		}
	}
	c.out.simple("OK")
	return err
}

func (c *session) mergeExisting(keys [][]byte) error {
	sets, err := c.lookUp(keys)
	if err != nil {
		return err
	}
	if site.HasCounts(sets[0]) { // which a repeat would add again
		return errWrongType
	}

	r := api.UnionRequest{Into: nameOf(keys[0])}
	for _, set := range sets[1:] {
		if set.ID != 0 && set.Name != r.Into {
			r.Expressions = append(r.Expressions, expr.Quote(set.Name))
		}
	}
	parts := query.AllSeeds
	if sets[0].Companions != nil {
		parts |= query.Companions
	}
	if r.Expressions != nil {
		_, err = c.site.Merge(c.ctx, r, parts)
	} else if sets[0].ID == 0 {
		_, err = c.site.Create(c.ctx, api.CreateRequest{Sets: []string{r.Into}, Shape: plainShape, NoFail: true})
	}
	return err
}

func (r *reply) estimate(e hllset.Estimate) {
	r.array(3)
	r.double(e.Value)
	r.double(e.Low)
	r.double(e.High)
}

func (c *session) count(args [][]byte) error {
	counts, err := c.site.Count(c.ctx, api.Expressions{Expressions: []string{string(args[0])}})
	if err == nil {
		c.out.estimate(counts.Results[0].Estimate)
	}
	return err
}

func (c *session) compare(args [][]byte) error {
	r, err := c.site.Compare(c.ctx, api.CompareRequest{A: string(args[0]), B: string(args[1])})
	if err != nil {
		return err
	}
	names := []string{"a", "b", "both", "only_a", "only_b", "union", "jaccard"}
	c.out.pairs(len(names))
	for i, e := range []hllset.Estimate{r.A, r.B, r.Both, r.OnlyA, r.OnlyB, r.Union, r.Jaccard} {
		c.out.bulk(names[i])
		c.out.estimate(e)
	}
	return nil
}
