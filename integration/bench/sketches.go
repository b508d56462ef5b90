package main

import (
	"bytes"
	"errors"

	"github.com/apache/datasketches-go/cpc"
	"github.com/apache/datasketches-go/hll"
	"github.com/apache/datasketches-go/theta"
	"github.com/axiomhq/hyperloglog"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// A kind is one library's sketch, at one size.
type kind struct {
	name string
	// sketch makes the sketches of two sets, and returns what can be done with them.
	sketch func(a, b [][]byte) operations
}

// operations work on the sketches of two sets. Those that need only one take the first.
type operations struct {
	add   func(tokens [][]byte)
	count func() float64
	// merge adds the second set to a union that is kept, and union makes a new sketch of both.
	merge, union        func()
	countUnion, overlap func() float64
	encode              func() []byte
	decode              func([]byte)
}

// The sizes of Apache's sketches are those whose error, after a union, is nearest to ours.
var (
	ourKind     = kind{"hllmesh, p=14", sketchOurs}
	axiomKind   = kind{"axiomhq, p=14", sketchAxiom}
	apacheKinds = []kind{
		{"HLL_4, lgK=15", func(a, b [][]byte) operations { return sketchHLL(a, b, hll.TgtHllTypeHll4) }},
		{"HLL_8, lgK=15", func(a, b [][]byte) operations { return sketchHLL(a, b, hll.TgtHllTypeHll8) }},
		{"CPC, lgK=14", sketchCPC},
		{"Theta, lgK=15", sketchTheta},
	}
)

func sketchOurs(a, b [][]byte) operations {
	build := func(tokens [][]byte) *hllset.Builder {
		builder := must(hllset.NewBuilder(seeds.DefaultKey().Seed(0), hllset.Params{}))
		builder.AddBatch(tokens)
		return builder
	}
	builder := build(a)
	x := builder.Fingerprint()
	y := build(b).Fingerprint()
	into := build(nil)
	check(into.Merge(x))

	return operations{
		add:        builder.AddBatch,
		count:      func() float64 { return builder.Finish().Count().Value }, // A new fingerprint has no cached count.
		merge:      func() { check(into.Merge(y)) },
		union:      func() { must(hllset.Union(x, y)) },
		countUnion: func() float64 { return must(hllset.CountUnion(x, y)).Value },
		overlap:    func() float64 { return must(hllset.Compare(x, y)).Both.Value },
		encode:     x.Encode,
		decode:     func(data []byte) { must(hllset.Decode(data)) },
	}
}

// sketchAxiom returns only what size and error need. [libraryComparisons] has axiomhq's speed.
func sketchAxiom(a, b [][]byte) operations {
	x := newAxiom(a)
	y := newAxiom(b)
	countUnion := func() float64 {
		union := x.Clone()
		check(union.Merge(y))
		return float64(union.Estimate())
	}

	return operations{
		count:      func() float64 { return float64(x.Estimate()) },
		countUnion: countUnion,
		overlap:    func() float64 { return float64(x.Estimate()+y.Estimate()) - countUnion() },
		encode:     func() []byte { return must(x.MarshalBinary()) },
	}
}

func newAxiom(tokens [][]byte) *hyperloglog.Sketch {
	sketch := hyperloglog.New14()
	for _, token := range tokens {
		sketch.Insert(token)
	}
	return sketch
}

func sketchHLL(a, b [][]byte, width hll.TgtHllType) operations {
	const lgK = 15
	add := func(sketch hll.HllSketch, tokens [][]byte) {
		for _, token := range tokens {
			check(sketch.UpdateSlice(token))
		}
	}
	x := must(hll.NewHllSketch(lgK, width))
	y := must(hll.NewHllSketch(lgK, width))
	add(x, a)
	add(y, b)
	unite := func() hll.Union {
		union := must(hll.NewUnion(lgK))
		check(union.UpdateSketch(x))
		check(union.UpdateSketch(y))
		return union
	}
	into := unite()
	countUnion := func() float64 { return must(must(unite().GetResult(hll.TgtHllTypeHll8)).GetEstimate()) }
	// A union has only the composite estimator. With that on all three terms of an overlap, their errors partly cancel.
	sizes := must(x.GetCompositeEstimate()) + must(y.GetCompositeEstimate())

	return operations{
		add:        func(tokens [][]byte) { add(x, tokens) },
		count:      func() float64 { return must(x.GetEstimate()) },
		merge:      func() { check(into.UpdateSketch(y)) },
		union:      func() { must(unite().GetResult(width)) },
		countUnion: countUnion,
		overlap:    func() float64 { return sizes - countUnion() },
		encode:     func() []byte { return must(x.ToCompactSlice()) },
		decode:     func(data []byte) { must(hll.NewHllSketchFromSlice(data, true)) },
	}
}

func sketchCPC(a, b [][]byte) operations {
	const lgK = 14
	add := func(sketch *cpc.CpcSketch, tokens [][]byte) {
		for _, token := range tokens {
			check(sketch.UpdateByteSlice(token))
		}
	}
	x := must(cpc.NewCpcSketchWithDefault(lgK))
	y := must(cpc.NewCpcSketchWithDefault(lgK))
	add(x, a)
	add(y, b)
	unite := func(sketches ...*cpc.CpcSketch) *cpc.CpcUnion {
		union := must(cpc.NewCpcUnionSketchWithDefault(lgK))
		for _, sketch := range sketches {
			check(union.Update(sketch))
		}
		return &union
	}
	into := unite(x, y)
	countUnion := func() float64 { return must(unite(x, y).GetResult()).GetEstimate() }
	// As with HLL, all three terms of an overlap take the estimator of a union.
	sizes := must(unite(x).GetResult()).GetEstimate() + must(unite(y).GetResult()).GetEstimate()

	return operations{
		add:        func(tokens [][]byte) { add(x, tokens) },
		count:      x.GetEstimate,
		merge:      func() { check(into.Update(y)) },
		union:      func() { must(unite(x, y).GetResult()) },
		countUnion: countUnion,
		overlap:    func() float64 { return sizes - countUnion() },
		encode:     func() []byte { return must(x.ToCompactSlice()) },
		decode:     func(data []byte) { must(cpc.NewCpcSketchFromSliceWithDefault(data)) },
	}
}

func sketchTheta(a, b [][]byte) operations {
	const lgK = 15
	build := func(tokens [][]byte) *theta.QuickSelectUpdateSketch {
		sketch := must(theta.NewQuickSelectUpdateSketch(theta.WithUpdateSketchLgK(lgK)))
		addToTheta(sketch, tokens)
		sketch.Trim() // It would otherwise keep up to twice as many hashes.
		return sketch
	}
	growing := build(a)
	x := growing.CompactOrdered()
	y := build(b).CompactOrdered()
	unite := func() *theta.Union {
		union := must(theta.NewUnion(theta.WithUnionLgK(lgK)))
		check(union.Update(x))
		check(union.Update(y))
		return union
	}
	into := unite()

	return operations{
		add:        func(tokens [][]byte) { addToTheta(growing, tokens) },
		count:      x.Estimate,
		merge:      func() { check(into.Update(y)) },
		union:      func() { must(unite().Result(false)) },
		countUnion: func() float64 { return must(unite().Result(false)).Estimate() },
		overlap: func() float64 {
			both := theta.NewIntersection()
			check(both.Update(x))
			check(both.Update(y))
			return must(both.Result(false)).Estimate()
		},
		encode: func() []byte {
			var out bytes.Buffer
			encoder := theta.NewEncoder(&out, true)
			check(encoder.Encode(x))
			return out.Bytes()
		},
		decode: func(data []byte) { must(theta.Decode(data, theta.DefaultSeed)) },
	}
}

// addToTheta passes over the errors by which a Theta sketch says that it has no use for a token.
func addToTheta(sketch *theta.QuickSelectUpdateSketch, tokens [][]byte) {
	for _, token := range tokens {
		err := sketch.UpdateBytes(token)
		if !errors.Is(err, theta.ErrHashExceedsTheta) && !errors.Is(err, theta.ErrDuplicateKey) {
			check(err)
		}
	}
}
