package resp

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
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
	if _, err := c.lookUp([][]byte{key}); err != nil { // which drops one that has expired
		return err
	}
	_, err := c.site.Create(c.ctx, api.CreateRequest{Sets: []string{nameOf(key)}, Shape: shape})
	if hasCode(err, api.Exists) {
		return ifExists
	}
	c.out.simple("OK")
	return err
}

// lookUpKind returns the set of a key, which must be of the kind that has tests for.
func (c *session) lookUpKind(key []byte, has func(consensus.Set) bool, ifMissing error) (consensus.Set, error) {
	sets, err := c.lookUp([][]byte{key})
	switch {
	case err != nil:
		return consensus.Set{}, err
	case sets[0].ID == 0:
		return sets[0], ifMissing
	case !has(sets[0]):
		return sets[0], errWrongType
	}
	return sets[0], nil
}

// load is lookUpKind that also reads the set, with its companions.
func (c *session) load(key []byte, has func(consensus.Set) bool, ifMissing error) (entry consensus.Set, set bundle.Set, err error) {
	err = c.site.Read(c.ctx, api.Quorum, func(src query.Source) (err error) {
		entry, err = c.lookUpKind(key, has, ifMissing)
		if err != nil {
			return err
		}
		sets, err := src.Load(c.ctx, []string{entry.Name}, query.Companions)
		if err != nil {
			return err
		}
		set = sets[0]
		if sizes, _ := set.Companions(); !has(consensus.Set{Companions: &consensus.Companions{Sizes: sizes}}) {
			return errWrongType // any more
		}
		return nil
	})
	return entry, set, err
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

func bfadd(args [][]byte) (site.Addition, error) {
	return site.Addition{Values: args, Question: site.AskNew, Shape: &filterShape}, nil
}

// contains tests items against the filter of a key. One that is missing holds none.
func (c *session) contains(key []byte, items [][]byte) ([]api.Membership, error) {
	var known *api.Memberships
	set, err := c.lookUpKind(key, site.HasFilter, site.ErrMissing)
	if err == nil {
		known, err = c.site.Contains(c.ctx, api.TokensRequest{Set: set.Name, Tokens: texts(items)})
	}
	if hasCode(err, api.NotFound) {
		return make([]api.Membership, len(items)), nil
	}
	if err != nil {
		return nil, err
	}
	return known.Results, nil
}

func exists(many bool) func(*session, [][]byte) error {
	return func(c *session, args [][]byte) error {
		results, err := c.contains(args[0], args[1:])
		if many {
			c.out.array(len(results))
		}
		for _, m := range results {
			c.out.boolean(m.Contains)
		}
		return err
	}
}

func (c *session) filterInfo(args [][]byte) error {
	entry, set, err := c.load(args[0], site.HasFilter, redisError("ERR not found"))
	if err != nil {
		return err
	}
	spec, size := set.Bloom.Spec(), set.Fingerprint().Count()
	names := []string{"Capacity", "Size", "Number of filters", "Number of items inserted", "Expansion rate"}
	values := []int64{int64(spec.Capacity) * (2<<spec.Grown - 1), int64(set.Bloom.MemorySize()), int64(spec.Grown + 1), whole(size), 2}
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
		if name == "Expansion rate" && !entry.Companions.Grows {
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

func incrby(args [][]byte) (site.Addition, error) {
	addition := site.Addition{Question: site.AskTotal}
	if len(args)%2 != 0 {
		return addition, errArity("cms.incrby")
	}
	for pair := range slices.Chunk(args, 2) {
		increment, err := strconv.ParseInt(string(pair[1]), 10, 64)
		if increment < 0 {
			return addition, redisError("CMS: Number cannot be negative")
		}
		if err != nil {
			return addition, errNumber
		}
		addition.Values = append(addition.Values, pair[0])
		addition.Increments = append(addition.Increments, uint64(increment))
	}
	return addition, nil
}

func (c *session) query(args [][]byte) error {
	set, err := c.lookUpKind(args[0], site.HasCounts, errNoCounts)
	if err != nil {
		return err
	}
	known, err := c.site.Frequency(c.ctx, api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: set.Name, Tokens: texts(args[1:])}})
	if hasCode(err, api.NotFound) {
		return errNoCounts
	}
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
	_, set, err := c.load(args[0], site.HasCounts, errNoCounts)
	if err != nil {
		return err
	}
	counts := set.CountMin
	c.out.pairs(3)
	for i, value := range []int64{int64(counts.Spec().Width), int64(counts.Spec().Depth), int64(counts.Total())} {
		c.out.simple([]string{"width", "depth", "count"}[i])
		c.out.integer(value)
	}
	return nil
}

func (c *session) mergeCounts(args [][]byte) error {
	n, err := strconv.Atoi(string(args[1]))
	if err != nil || n < 1 || n > len(args)-2 {
		return redisError("CMS: invalid numkeys")
	}
	weights, err := parseWeights(args[2+n:], n)
	if err != nil {
		return err
	}
	c.out.simple("OK")
	return inRedisWords(c.site.MergeCounts(c.ctx, nameOf(args[0]), namesOf(args[2:2+n]), weights))
}

// parseWeights returns one for each of n sources.
func parseWeights(args [][]byte, n int) ([]uint64, error) {
	weights := slices.Repeat([]uint64{1}, n)
	if len(args) == 0 {
		return weights, nil
	}
	if len(args) != n+1 || !strings.EqualFold(string(args[0]), "weights") {
		return nil, redisError("CMS: wrong number of keys/weights")
	}
	for i, arg := range args[1:] {
		weight, err := strconv.ParseUint(string(arg), 10, 63)
		if err != nil {
			return nil, redisError("CMS: invalid weight value")
		}
		weights[i] = weight
	}
	return weights, nil
}
