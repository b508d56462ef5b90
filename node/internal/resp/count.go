package resp

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// whole rounds a count. While a collision is unlikely, that is the number of lit cells, and so exact.
func whole(e hllset.Estimate) int64 {
	if e.Value-e.Low < 1.5 {
		return int64(math.Ceil(e.Low))
	}
	return int64(min(math.Round(e.Value), 1<<62))
}

// countAll answers some PFCOUNTs from one read.
func (c *session) countAll(ops []op) {
	// A view has a set without a name, and a missing key has none.
	var sets map[string]*bundle.Set
	err := c.site.Read(c.ctx, api.Quorum, func(src query.Source) error {
		sets = make(map[string]*bundle.Set)
		var keys, names []string
		for _, o := range ops {
			for _, key := range o.args {
				if _, seen := sets[string(key)]; seen {
					continue
				}
				name := nameOf(key)
				if sets[string(key)] = nil; src.Has(name) {
					if expires := src.Expires(name); expires.IsZero() || expires.After(time.Now()) {
						keys, names = append(keys, string(key)), append(names, name)
					}
				} else if _, isView := src.View(name); isView {
					sets[string(key)] = new(bundle.Set)
				}
			}
		}
		loaded, err := src.Load(c.ctx, names, 0)
		for i := range loaded {
			sets[keys[i]] = &loaded[i]
		}
		return err
	})
	if err != nil {
		c.fail(ops, err)
		return
	}
	for _, o := range ops {
		if o.known != nil {
			o.known(&c.out)
		} else if e, err := c.countUnion(o.args, sets); err != nil {
			c.out.error(err)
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

func (c *session) pfmerge(args [][]byte) error {
	sets, err := c.lookUp(args)
	if err != nil {
		return err
	} else if hasCounts(sets[0]) { // which a repeat would add again
		return errWrongType
	}
	r, parts := api.UnionRequest{Into: sets[0].Name}, query.AllSeeds
	if sets[0].Companions != nil {
		parts |= query.Companions
	}
	for _, set := range slices.DeleteFunc(sets[1:], func(s consensus.Set) bool { return s.ID == 0 || s.Name == r.Into }) {
		r.Expressions = append(r.Expressions, expr.Quote(set.Name))
	}
	if c.out.simple("OK"); r.Expressions != nil {
		_, err = c.site.Merge(c.ctx, r, parts)
	} else if sets[0].ID == 0 {
		err = c.site.CreateMissing(c.ctx, map[string]api.Shape{r.Into: plainShape})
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
