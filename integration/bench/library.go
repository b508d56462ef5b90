package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/axiomhq/hyperloglog"
	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/seeds"
)

// sink keeps the compiler from leaving out work whose result is not needed.
var sink = new(uint64)

// generate returns a token of 16 bytes for each number in [from, to). They lie side by side in memory.
func generate(from, to int) (tokens [][]byte) {
	memory := make([]byte, 0, 16*(to-from))
	for i := from; i < to; i++ {
		memory = binary.BigEndian.AppendUint64(append(memory, "customer"...), uint64(i))
		tokens = append(tokens, memory[len(memory)-16:])
	}
	return tokens
}

// A sketchPair is the same million tokens in our sketch and in axiomhq's.
type sketchPair struct {
	builder *hllset.Builder
	ours    *hllset.Fingerprint
	theirs  *hyperloglog.Sketch
}

func newSketchPair(firstToken int) sketchPair {
	tokens := generate(firstToken, firstToken+1e6)
	builder := must(hllset.NewBuilder(seeds.DefaultKey().Seed(0), hllset.Params{}))
	builder.AddBatch(tokens)
	return sketchPair{builder: builder, ours: builder.Fingerprint(), theirs: newAxiom(tokens)}
}

// measureLibrary prints the tables of the library, as far as their work is chosen.
func measureLibrary(ctx context.Context, rounds int, chosen *regexp.Regexp) {
	fmt.Println(comparisonHeading)
	for _, c := range libraryComparisons() {
		check(ctx.Err())
		if chosen.MatchString(c.work) {
			c.run(rounds)
		}
	}

	printApacheSpeeds(ctx, rounds, chosen)
	if chosen.MatchString("size and error") {
		const pairsPerRound = 20
		printAccuracy(ctx, pairsPerRound*rounds)
	}
}

// libraryComparisons returns the comparisons that run inside this process.
func libraryComparisons() []comparison {
	a := newSketchPair(0)
	b := newSketchPair(9e5) // It shares a tenth of its tokens with a.
	return slices.Concat(addComparisons(a), readComparisons(a, b))
}

// addComparisons adds tokens that a sketch already has, as most additions to a large set change nothing.
func addComparisons(a sketchPair) []comparison {
	batch := generate(0, 4096)
	seed := seeds.DefaultKey().Seed(0).Value()
	hash := repeating(len(batch), func() {
		var sum uint64
		for _, token := range batch {
			sum += xxh3.HashSeed(token, seed)
		}
		*sink = sum
	})
	addBatch := repeating(len(batch), func() { a.builder.AddBatch(batch) })
	addSingly := repeating(len(batch), func() {
		for _, token := range batch {
			a.builder.Add(token)
		}
	})
	insert := repeating(len(batch), func() {
		for _, token := range batch {
			a.theirs.Insert(token)
		}
	})
	addUnderSeeds := func(n int) trial {
		builder := must(bundle.NewBuilder(bundle.SketchSpec{Seeds: seeds.DefaultKey().Seeds(n)}))
		check(builder.Add(generate(0, 1e6), 1))
		return repeating(len(batch), func() { check(builder.Add(batch, 1)) })
	}

	return []comparison{
		{"batch add, a token", "the bare xxh3 hash", addBatch, hash},
		{"batch add, a token", "axiomhq", addBatch, insert},
		{"single add", "the bare xxh3 hash", addSingly, hash},
		{"add under 8 seeds", "ours under one", addUnderSeeds(8), addUnderSeeds(1)},
	}
}

// readComparisons counts, unites, compares and encodes the sketches of two sets.
func readComparisons(a, b sketchPair) []comparison {
	into := newSketchPair(0)
	encoded := a.ours.Encode()

	count := withFreshFingerprints(a, b, func(x, _ *hllset.Fingerprint) { x.Count() })
	merge := repeating(1, func() { check(into.builder.Merge(b.ours)) })
	union := repeating(1, func() { must(hllset.Union(a.ours, b.ours)) })
	overlap := repeating(1, func() { must(hllset.Compare(a.ours, b.ours)) })
	firstOverlap := withFreshFingerprints(a, b, func(x, y *hllset.Fingerprint) { must(hllset.Compare(x, y)) })
	encode := repeating(1, func() { a.ours.Encode() })
	decode := repeating(1, func() { must(hllset.Decode(encoded)) })

	cloneAndMerge := func() *hyperloglog.Sketch {
		clone := a.theirs.Clone()
		check(clone.Merge(b.theirs))
		return clone
	}
	theirCount := repeating(1, func() { *sink = a.theirs.Estimate() })
	theirMerge := repeating(1, func() { check(into.theirs.Merge(b.theirs)) })
	theirUnion := repeating(1, func() { cloneAndMerge() })
	theirUnionCount := repeating(1, func() { *sink = cloneAndMerge().Estimate() })

	return []comparison{
		{"count, not cached", "axiomhq", count, theirCount},
		{"union of two, in place", "axiomhq's merge", merge, theirMerge},
		{"union of two, as a new value", "axiomhq's clone and merge", union, theirUnion},
		{"overlap of two, with intervals", "axiomhq's clone, merge and estimate", overlap, theirUnionCount},
		{"that, and counting both sets too", "the same", firstOverlap, theirUnionCount},
		{"encode", "axiomhq's estimate", encode, theirCount},
		{"decode", "axiomhq's estimate", decode, theirCount},
	}
}

// withFreshFingerprints returns a trial that gives new fingerprints of a and b
// to each call of some work, since a fingerprint remembers its count.
func withFreshFingerprints(a, b sketchPair, work func(x, y *hllset.Fingerprint)) trial {
	return func() float64 {
		fresh := make([][2]*hllset.Fingerprint, 20_000)
		for i := range fresh {
			fresh[i] = [2]*hllset.Fingerprint{a.builder.Finish(), b.builder.Finish()}
		}
		began := time.Now()
		for _, f := range fresh {
			work(f[0], f[1])
		}
		return time.Since(began).Seconds() / float64(len(fresh))
	}
}
