package hllset

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/zeebo/xxh3"
)

func benchTokens() [][]byte {
	tokens := make([][]byte, 1<<12)
	for i := range tokens {
		tokens[i] = binary.BigEndian.AppendUint64([]byte("customer"), uint64(i))
	}
	return tokens
}

var benchSink uint64

// BenchmarkAdd reports the time for one 16-byte token, beside that of its bare hash.
func BenchmarkAdd(b *testing.B) {
	tokens, builder := benchTokens(), must(NewBuilder(testKey.Seed(0), Params{}))
	if err := builder.Merge(sketch(0, Params{}, 0, 1e6)); err != nil {
		b.Fatal(err)
	}
	run := func(name string, all func()) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				all()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(tokens)), "ns/token")
		})
	}
	run("hash", func() {
		var sum uint64
		for _, token := range tokens {
			sum += xxh3.HashSeed(token, builder.seed)
		}
		benchSink = sum
	})
	run("single", func() {
		for _, token := range tokens {
			builder.Add(token)
		}
	})
	run("batch", func() { builder.AddBatch(tokens) })
}

func BenchmarkDense(b *testing.B) {
	x, y := sketch(0, Params{}, 0, 1e6), sketch(0, Params{}, 9e5, 19e5)
	into := &Builder{m: x.m.clone()}
	few := sketch(0, Params{}, 2e6, 2e6+300)
	for _, c := range []struct {
		name string
		work func()
	}{
		{"count", func() { x.count.Store(nil); x.Count() }},
		{"union", func() { must(Union(x, y)) }},
		{"union with few", func() { must(Union(x, few)) }},
		{"merge", func() { must(0, into.Merge(y)) }},
		{"overlap", func() { must(Overlap(x, y)) }},
		{"compare", func() { must(Compare(x, y)) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				c.work()
			}
		})
	}
}

// BenchmarkBySize has what a node does with each fingerprint that it stores. It takes many
// fingerprints in turn, since a processor learns all the branches of decoding a single one.
func BenchmarkBySize(b *testing.B) {
	const distinct = 256
	for _, tokens := range []int{1, 10, 100, 1000, 1e6} {
		r := rand.New(rand.NewPCG(1, 1))
		var fingerprints [distinct]*Fingerprint
		var encoded [distinct][]byte
		var dark, random [distinct][]Cell
		for i := range distinct {
			f := simulate(r, Params{}, tokens)
			fingerprints[i] = f
			encoded[i] = f.Encode()
			for len(dark[i]) < 4 {
				if c := randomCell(r); !f.Has(c) {
					dark[i] = append(dark[i], c)
				}
				random[i] = append(random[i], randomCell(r))
			}
		}

		for _, c := range []struct {
			name string
			work func(i int)
		}{
			{"encode", func(i int) { fingerprints[i].Encode() }},
			{"decode", func(i int) { must(Decode(encoded[i])) }},
			{"checksum", func(i int) { fingerprints[i].Checksum() }},
			{"size", func(i int) { fingerprints[i].MemorySize() }},
			{"has", func(i int) { fingerprints[i].Has(random[i][0]) }},
			{"with 1", func(i int) { must(fingerprints[i].With(dark[i][0])) }},
			{"with 4", func(i int) { must(fingerprints[i].With(dark[i]...)) }},
		} {
			b.Run(fmt.Sprintf("%s/%d", c.name, tokens), func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					c.work(i % distinct)
				}
			})
		}
	}
}
