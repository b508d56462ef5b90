package resp

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/hllmesh/hllmesh/node/internal/write"
)

// This file has RedisBloom's commands on Count-Min sketches.

// cmsInitByDim takes: key width depth.
func (c *session) cmsInitByDim(args [][]byte) error {
	// What is no number gives 0. One that is too large gives the largest, which the shape's own limit refuses.
	width, _ := strconv.Atoi(string(args[1]))
	depth, _ := strconv.Atoi(string(args[2]))
	if width < 1 {
		return redisError("CMS: invalid width")
	}
	if depth < 1 {
		return redisError("CMS: invalid depth")
	}
	return c.createCounts(args[0], float64(width), float64(depth))
}

// cmsInitByProb takes: key error probability. As in RedisBloom, the width is ⌈2/error⌉ and the depth ⌈log₂(1/probability)⌉.
func (c *session) cmsInitByProb(args [][]byte) error {
	overestimate, isValid := parseFraction(args[1])
	if !isValid {
		return redisError("CMS: invalid overestimation value")
	}
	probability, isValid := parseFraction(args[2])
	if !isValid {
		return redisError("CMS: invalid prob value")
	}
	return c.createCounts(args[0], math.Ceil(2/overestimate), math.Ceil(-math.Log2(probability)))
}

func (c *session) createCounts(key []byte, width, depth float64) error {
	shape := plainShape
	shape.CountMinWidth = int(min(width, math.MaxInt32))
	shape.CountMinDepth = int(min(depth, math.MaxInt32))
	return c.create(key, shape, "CMS: key already exists")
}

// parseCMSIncrBy takes pairs of an item and its increment.
func parseCMSIncrBy(args [][]byte, addition *write.Addition) error {
	if len(args)%2 != 0 {
		return errArity("cms.incrby")
	}
	addition.Question = write.AskTotal
	for pair := range slices.Chunk(args, 2) {
		increment, err := strconv.ParseInt(string(pair[1]), 10, 64)
		if increment < 0 {
			return redisError("CMS: Number cannot be negative")
		}
		if err != nil {
			return redisError("CMS: Cannot parse number")
		}
		addition.Values = append(addition.Values, pair[0])
		addition.Increments = append(addition.Increments, uint64(increment))
	}
	return nil
}

func (c *session) cmsQuery(args [][]byte) error {
	frequencies, err := c.Keyspace.Frequencies(c.ctx, c.caller, nameOf(args[0]), texts(args[1:]))
	if err != nil {
		return ifMissing(err, errNoCounts)
	}
	c.out.array(len(frequencies))
	for _, frequency := range frequencies {
		c.out.integer(int64(frequency.Value))
	}
	return nil
}

func (c *session) cmsInfo(args [][]byte) error {
	info, err := c.Keyspace.DescribeCounts(c.ctx, c.caller, nameOf(args[0]))
	if err != nil {
		return ifMissing(err, errNoCounts)
	}
	c.out.labelled([]infoField{
		{label: "width", value: int64(info.Width)},
		{label: "depth", value: int64(info.Depth)},
		{label: "count", value: int64(info.Total)},
	})
	return nil
}

// cmsMerge takes: destination numkeys source... [WEIGHTS weight...].
func (c *session) cmsMerge(args [][]byte) error {
	sources, err := parseSources(args[1:])
	if err != nil {
		return err
	}
	if err := c.Writer.MergeCounts(c.ctx, c.caller, nameOf(args[0]), sources); err != nil {
		return ifMissing(err, errNoCounts)
	}
	c.out.ok()
	return nil
}

// parseSources reads the arguments of CMS.MERGE from numkeys on.
func parseSources(args [][]byte) ([]write.Weighted, error) {
	n, err := strconv.Atoi(string(args[0]))
	if err != nil || n < 1 || n >= len(args) {
		return nil, redisError("CMS: invalid numkeys")
	}
	keys, rest := args[1:1+n], args[1+n:]
	sources := make([]write.Weighted, n)
	for i, key := range keys {
		sources[i] = write.Weighted{Set: nameOf(key), Weight: 1}
	}
	if len(rest) == 0 {
		return sources, nil
	}

	if len(rest) != 1+n || !strings.EqualFold(string(rest[0]), "weights") {
		return nil, redisError("CMS: wrong number of keys/weights")
	}
	for i, arg := range rest[1:] {
		sources[i].Weight, err = strconv.ParseUint(string(arg), 10, 63)
		if err != nil {
			return nil, redisError("CMS: invalid weight value")
		}
	}
	return sources, nil
}
