package store

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

// BenchmarkLog logs so many cells at a time.
func BenchmarkLog(b *testing.B) {
	for _, cells := range []int{1, 64, 2000} {
		b.Run(fmt.Sprint(cells), func(b *testing.B) {
			s := start(b, b.TempDir())
			records := slices.Repeat([]gossip.Record{record(1, 7)}, cells)
			b.ReportAllocs()
			for b.Loop() {
				check(s.Log(records))
			}
		})
	}
}

func BenchmarkOpenAndCloseANewDirectory(b *testing.B) {
	for b.Loop() {
		check(must(Open(b.TempDir(), quiet)).Close())
	}
}

// BenchmarkLargeDirectory stores 200,000 sketches of 10 KB and 2 million small ones, each with a
// record in the catalog. It needs 5 GB of disk.
func BenchmarkLargeDirectory(b *testing.B) {
	const large, all = 200_000, 2_200_000
	s := start(b, b.TempDir())
	began := time.Now()
	for first := 0; first < all; first += 500 {
		var sketches []gossip.Record
		var sets []consensus.Record
		for i := first; i < first+500; i++ {
			size := 30
			if i < large {
				size = 10_000
			}
			sketches = append(sketches, noise(i, size))
			sets = append(sets, consensus.Record{Key: fmt.Sprint("set/", i), Value: record(i, 300).Data})
		}
		check(s.SaveChanges(uint64(first+1), sets))
		check(s.Save(saved(sketches...)))
	}
	check(errors.Join(s.Rotate()(), s.Close()))
	b.Logf("filling takes %v, and %d MB", time.Since(began), s.Size()/1e6)

	b.Run("start", func(b *testing.B) {
		for b.Loop() {
			s := must(Open(s.dir, quiet))
			must(s.VisitCatalog(func(consensus.Record) error { return nil }))
			check(s.Versions(0, math.MaxUint32, func(gossip.Version) error { return nil }))
			check(s.Close())
		}
	})
	s = must(Open(s.dir, quiet))
	defer s.Close()
	r := rand.New(rand.NewPCG(7, 8))
	b.Run("a large sketch", func(b *testing.B) {
		for b.Loop() {
			must(s.Load(record(r.IntN(large), 1).Key))
		}
	})
	b.Run("a digest", func(b *testing.B) {
		for b.Loop() {
			must(s.LoadDigest(record(r.IntN(all), 1).Key))
		}
	})
	b.Run("no digest", func(b *testing.B) {
		for b.Loop() {
			must(s.LoadDigest(record(all+r.IntN(all), 1).Key))
		}
		runtime.GC()
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		b.ReportMetric(float64(memory.HeapAlloc)/1e6, "heap-MB")
	})
}
