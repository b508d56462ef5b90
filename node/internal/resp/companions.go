package resp

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

const (
	errNoCounts redisError = "CMS: key does not exist"
	errNumber   redisError = "CMS: Cannot parse number"
)

func texts(args [][]byte) []string {
	all := make([]string, len(args))
	for i, arg := range args {
		all[i] = string(arg)
	}
	return all
}

// create makes the set of a key, or returns the given error if that exists.
func (c *session) create(key []byte, shape api.Shape, ifExists redisError) error {
	sets, err := c.lookUp([][]byte{key})
	if err == nil {
		_, err = c.site.Create(c.ctx, api.CreateRequest{Sets: []string{sets[0].Name}, Shape: shape})
	}
	if c.out.simple("OK"); isRefused(err, consensus.Exists) {
		return ifExists
	}
	return err
}

// load returns the set of each key with its companions. Each must have the kind that has tests for.
func (c *session) load(keys [][]byte, has func(consensus.Set) bool, ifMissing error) (sets []bundle.Set, err error) {
	entries, err := c.lookUp(keys)
	names := make([]string, len(entries))
	for i, entry := range entries {
		if names[i] = entry.Name; entry.ID == 0 {
			err = cmp.Or(err, ifMissing)
		} else if !has(entry) {
			err = cmp.Or(err, error(errWrongType))
		}
	}
	if err != nil {
		return nil, err
	}
	err = c.site.Read(c.ctx, api.Quorum, func(src query.Source) (err error) {
		sets, err = src.Load(c.ctx, names, query.Companions)
		return err
	})
	for i := 0; i < len(sets) && err == nil; i++ {
		if sizes, _ := sets[i].Companions(); !has(consensus.Set{Companions: &consensus.Companions{Sizes: sizes}}) {
			err = errWrongType // any more
		}
	}
	return sets, err
}

func (c *session) reserve(args [][]byte) error {
	shape, options := filterShape, strings.ToUpper(strings.Join(texts(args[3:]), " "))
	rate, badRate := strconv.ParseFloat(string(args[1]), 64)
	capacity, badCapacity := strconv.Atoi(string(args[2]))
	expansion, hasExpansion := strings.CutPrefix(options, "EXPANSION ")
	switch _, badExpansion := strconv.ParseUint(expansion, 10, 16); {
	case badRate != nil || !(rate > 0 && rate < 1):
		return redisError("ERR (0 < error rate range < 1)")
	case badCapacity != nil || capacity < 1:
		return redisError("ERR (capacity should be larger than 0)")
	case options != "" && options != "NONSCALING" && (!hasExpansion || badExpansion != nil):
		return errSyntax
	}
	shape.BloomRate, shape.BloomCapacity, shape.BloomGrows = rate, capacity, options != "NONSCALING"
	return c.create(args[0], shape, "ERR item exists")
}

// items returns those that the batch has for a key, in commands of one family. Every step-th argument is one.
func (b *batch) items(k *key, family string, step int) (items []string) {
	for i, o := range b.batched {
		for at := 1; b.byOp[i] == k && at < len(o.args) && strings.HasPrefix(o.name, family); at += step {
			items = append(items, string(o.args[at]))
		}
	}
	return items
}

func (b *batch) bfadd(o op, r *reply) error {
	k := b.key()
	if !hasFilter(k.entry) {
		return errWrongType
	} else if k.contains == nil {
		known, err := b.site.Contains(b.ctx, api.TokensRequest{Set: k.name, Tokens: b.items(k, "bf.", 1)})
		if err != nil {
			return err
		}
		k.contains = make(map[string]bool, len(known.Results))
		for _, m := range known.Results {
			k.contains[m.Token] = m.Contains
		}
	}
	adding, err := b.adding()
	if o.name == "bf.madd" {
		r.array(len(o.args) - 1)
	}
	var taken [][]byte
	for _, item := range o.args[1:] {
		isNew := !k.contains[string(item)]
		if isNew && k.room <= 0 {
			r.error(redisError("ERR non scaling filter is full"))
			continue
		}
		r.boolean(isNew)
		k.contains[string(item)], k.room, taken = true, k.room-int(bit(isNew)), append(taken, item)
	}
	if err == nil {
		_, err = adding.Add(taken, 1)
	}
	return err
}

func exists(many bool) func(*session, [][]byte) error {
	return func(c *session, args [][]byte) error {
		sets, err := c.lookUp(args[:1])
		known := &api.Memberships{Results: make([]api.Membership, len(args)-1)}
		if err == nil && hasFilter(sets[0]) {
			known, err = c.site.Contains(c.ctx, api.TokensRequest{Set: sets[0].Name, Tokens: texts(args[1:])})
		} else if err == nil && sets[0].ID != 0 {
			err = errWrongType
		}
		if err != nil {
			return err
		} else if many {
			c.out.array(len(known.Results))
		}
		for _, m := range known.Results {
			c.out.boolean(m.Contains)
		}
		return nil
	}
}

func (c *session) filterInfo(args [][]byte) error {
	sets, err := c.load(args[:1], hasFilter, redisError("ERR not found"))
	if err != nil {
		return err
	}
	entry, _ := c.site.Catalog.Set(sets[0].Name)
	spec, size := sets[0].Bloom.Spec(), sets[0].Fingerprint().Count()
	names := []string{"Capacity", "Size", "Number of filters", "Number of items inserted", "Expansion rate"}
	values := []int64{int64(spec.Capacity) * (2<<spec.Grown - 1), int64(sets[0].Bloom.MemorySize()), int64(spec.Grown + 1), whole(size), 2}
	if len(args) > 1 {
		at := slices.Index([]string{"CAPACITY", "SIZE", "FILTERS", "ITEMS", "EXPANSION"}, strings.ToUpper(string(args[1])))
		if at < 0 || len(args) > 2 {
			return redisError("ERR Invalid information value")
		}
		names, values = names[at:at+1], values[at:at+1]
	}
	labelled := len(args) == 1 || c.out.resp3
	if labelled {
		c.out.pairs(len(names))
	} else {
		c.out.array(1)
	}
	for i, name := range names {
		if labelled {
			c.out.simple(name)
		}
		if name == "Expansion rate" && (entry.Companions == nil || !entry.Companions.Grows) {
			c.out.null()
		} else {
			c.out.integer(values[i])
		}
	}
	return nil
}

func (c *session) initCounts(key []byte, width, depth float64) error {
	shape := plainShape
	shape.CountMinWidth, shape.CountMinDepth = int(min(width, math.MaxInt32)), int(min(depth, math.MaxInt32))
	return c.create(key, shape, "CMS: key already exists")
}

func (c *session) initByDim(args [][]byte) error {
	width, _ := strconv.Atoi(string(args[1])) // and 0 if it is no number
	depth, _ := strconv.Atoi(string(args[2]))
	if width < 1 {
		return redisError("CMS: invalid width")
	} else if depth < 1 {
		return redisError("CMS: invalid depth")
	}
	return c.initCounts(args[0], float64(width), float64(depth))
}

// initByProb sizes a sketch as Redis does.
func (c *session) initByProb(args [][]byte) error {
	share, _ := strconv.ParseFloat(string(args[1]), 64) // and 0 if it is no number
	chance, _ := strconv.ParseFloat(string(args[2]), 64)
	if !(share > 0 && share < 1) {
		return redisError("CMS: invalid overestimation value")
	} else if !(chance > 0 && chance < 1) {
		return redisError("CMS: invalid prob value")
	}
	return c.initCounts(args[0], math.Ceil(2/share), math.Ceil(-math.Log2(chance)))
}

func (b *batch) incrby(o op, r *reply) error {
	k, increments := b.key(), make([]uint64, len(o.args)/2)
	switch {
	case len(o.args)%2 == 0:
		return errArity(o.name)
	case k.since >= b.at:
		return errNoCounts
	case !hasCounts(k.entry):
		return errWrongType
	}
	for i := range increments {
		var err error
		if increments[i], err = strconv.ParseUint(string(o.args[2+2*i]), 10, 63); err != nil {
			if n, _ := strconv.Atoi(string(o.args[2+2*i])); n < 0 {
				return redisError("CMS: Number cannot be negative")
			}
			return errNumber
		} else if _, err = strconv.ParseInt(string(o.args[1+2*i]), 10, 64); err != nil && k.entry.Companions.Sizes.CountMin.Ranges {
			return errInteger
		}
	}
	if k.counts == nil {
		known, err := b.site.Frequency(b.ctx, api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: k.name, Tokens: b.items(k, "cms.", 2)}})
		if err != nil {
			return err
		}
		k.counts = make(map[string]uint64, len(known.Results))
		for _, f := range known.Results {
			k.counts[f.Token] = f.Value
		}
	}
	adding, err := b.adding()
	r.array(len(increments))
	for i := 0; i < len(increments) && err == nil; i++ {
		item := string(o.args[1+2*i])
		k.counts[item] = min(k.counts[item]+increments[i], countmin.Saturated)
		r.integer(int64(k.counts[item]))
		_, err = adding.Add(o.args[1+2*i:2+2*i], increments[i])
	}
	return err
}

func (c *session) query(args [][]byte) error {
	sets, err := c.load(args[:1], hasCounts, errNoCounts)
	if err != nil {
		return err
	}
	known, err := c.site.Frequency(c.ctx, api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: sets[0].Name, Tokens: texts(args[1:]), Read: api.Local}})
	if err != nil {
		return err
	}
	c.out.array(len(known.Results))
	for _, f := range known.Results {
		c.out.integer(int64(f.Value))
	}
	return nil
}

func (c *session) countsInfo(args [][]byte) error {
	sets, err := c.load(args, hasCounts, errNoCounts)
	if err != nil {
		return err
	}
	counts := sets[0].CountMin
	c.out.pairs(3)
	for i, value := range []int64{int64(counts.Spec().Width), int64(counts.Spec().Depth), int64(counts.Total())} {
		c.out.simple([]string{"width", "depth", "count"}[i])
		c.out.integer(value)
	}
	return nil
}

// mergeCounts replaces the destination, as Redis does. Since counts only grow, that takes a reset and then a write.
func (c *session) mergeCounts(args [][]byte) error {
	n, err := strconv.Atoi(string(args[1]))
	if err != nil || n < 1 || n > len(args)-2 {
		return redisError("CMS: invalid numkeys")
	}
	weights := args[2+n:]
	if len(weights) > 0 && (len(weights) != n+1 || !strings.EqualFold(string(weights[0]), "weights")) {
		return redisError("CMS: wrong number of keys/weights")
	}
	sets, err := c.load(slices.Concat(args[:1], args[2:2+n]), hasCounts, errNoCounts)
	if err != nil {
		return err
	}
	sources := make([]bundle.Segment, n)
	for i, set := range sets[1:] {
		if sources[i] = set.Segment; set.CountMin.Spec() != sets[0].CountMin.Spec() {
			return redisError("CMS: width/depth is not equal")
		} else if len(weights) > 0 {
			weight, err := strconv.ParseUint(string(weights[1+i]), 10, 63)
			if sources[i].CountMin = set.CountMin.Times(weight); err != nil {
				return redisError("CMS: invalid weight value")
			}
		}
	}
	merged := bundle.Set{Name: sets[0].Name, Rule: sets[1].Rule}
	if merged.Segment, err = bundle.Union(sources...); err != nil {
		return err
	}
	c.out.simple("OK")
	return c.site.Replace(c.ctx, merged)
}
