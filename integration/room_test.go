//go:build linux

package integration

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sys/unix"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/seeds"
)

var roomShare = flag.Float64("room", 1, "the share of its sets that BenchmarkMoreSetsThanMemory makes")

// A room is the experiment of one node with far more sets than its cache holds.
type room struct {
	*testing.B
	node         *process
	redis        string
	large, small int
}

// BenchmarkMoreSetsThanMemory takes about 15 minutes, and 10 GB of disk.
// A peak counts from the start of its process.
func BenchmarkMoreSetsThanMemory(b *testing.B) {
	r := &room{B: b, redis: freeAddress(b), large: int(200_000 * *roomShare), small: int(2_000_000 * *roomShare)}
	r.node = newProcess(b, "--max-memory", "512MiB", "--resp", r.redis, "--expect", "1")
	r.node.start()
	r.node.await("/readyz")

	r.measure("load", r.node, func() {
		loadSets(b, r.node, r.small, 0)
		r.loadLargeSets()
	})
	r.report(diskUse(r.node.dir)/1e6, "disk-MB")

	r.restart()
	r.countColdSets("cold")
	r.forgetFiles()
	r.countColdSets("cold-from-disk")
	r.measure("union", r.node, r.countUnion)
	r.measure("scan", r.node, r.scan)

	r.restart()
	backup := filepath.Join(b.TempDir(), "backup")
	r.measure("backup", r.node, func() { r.node.run("backup", "-o", backup) })
	r.restore(backup)
	check(os.Remove(backup))

	r.joinAndRepair()
	r.dropLargeSets()
}

// report also logs the figure, since the whole takes long.
func (r *room) report(value float64, unit string) {
	r.ReportMetric(value, unit)
	fmt.Printf("%12.2f %s\n", value, unit)
}

// measure reports the time of some work, and the peak memory of a node so far.
func (r *room) measure(name string, p *process, work func()) {
	r.report(seconds(work), name+"-s")
	r.report(float64(p.peakMemory())/1e6, name+"-peak-MB")
}

// largeSet names one of two halves, so that a pattern matches 100,000 sets.
func largeSet(i int) string { return fmt.Sprint("large", i%2, ":", i) }

// loadLargeSets makes copies of one set of a million tokens, each with 20 tokens of its own.
func (r *room) loadLargeSets() {
	seed := seeds.DefaultKey().Seed(0)
	sketch := func(tokens []string) *hllset.Fingerprint {
		builder := must(hllset.NewBuilder(seed, hllset.Params{}))
		for _, token := range tokens {
			builder.AddString(token)
		}
		return builder.Fingerprint()
	}
	shared := sketch(numbered("shared", 0, 1_000_000))

	const setsInARequest = 1000
	c := r.node.client()
	for start := 0; start < r.large; start += setsInARequest {
		var sets []bundle.Set
		for i := start; i < min(start+setsInARequest, r.large); i++ {
			own := must(hllset.Union(shared, sketch(numbered("own", 20*i, 20*i+20))))
			sets = append(sets, bundle.Set{Name: largeSet(i), Segment: bundle.Segment{Fingerprints: []*hllset.Fingerprint{own}}})
		}
		must(c.Import(r.Context(), api.Policy{}, sets))
	}
}

func (r *room) restart() {
	r.node.kill()
	r.measure("restart", r.node, func() {
		r.node.start()
		r.node.await("/readyz")
	})
}

// forgetFiles takes the node's files out of the system's cache.
func (r *room) forgetFiles() {
	forEachFile(r.node.dir, func(path string, _ fs.FileInfo) {
		if file, err := os.Open(path); err == nil { // A compaction may have removed it.
			check(errors.Join(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close()))
		}
	})
}

// countColdSets counts large sets that are almost surely not in the node's cache, one at a time over HTTP.
func (r *room) countColdSets(name string) {
	c := r.node.client()
	var milliseconds []float64
	for range 1000 {
		set := largeSet(rand.IntN(r.large))
		took := seconds(func() {
			counts := must(c.Count(r.Context(), api.Expressions{Expressions: []string{set}}))
			wantNear(r, set, counts.Results[0].Value, 1e6, 0.03)
		})
		milliseconds = append(milliseconds, 1000*took)
	}
	slices.Sort(milliseconds)
	r.report(milliseconds[500], name+"-p50-ms")
	r.report(milliseconds[990], name+"-p99-ms")
}

func (r *room) countUnion() {
	counts := must(r.node.client().Count(r.Context(), api.Expressions{Expressions: []string{"large0:*"}}))
	wantNear(r, "the union", counts.Results[0].Value, float64(1e6+20*r.large/2), 0.03)
}

func (r *room) redisClient() *redis.Client {
	c := redis.NewClient(&redis.Options{Addr: r.redis, ReadTimeout: time.Minute})
	r.Cleanup(func() { check(c.Close()) })
	return c
}

func (r *room) scan() {
	keys := r.redisClient().Scan(r.Context(), 0, "", 1000).Iterator()
	count := 0
	for range keys.Vals(r.Context()) {
		count++
	}
	if keys.Err() != nil || count != r.large+r.small {
		r.Errorf("SCAN gave %d keys, and the error %v", count, keys.Err())
	}
}

// restore measures the command, and the first start on its directory.
func (r *room) restore(backup string) {
	restored := newProcess(r, "--max-memory", "512MiB", "--expect", "1")
	took, megabytes := timeCommand(r.B, []string{"restore", backup, "--data", restored.dir})
	r.report(took, "restore-s")
	r.report(megabytes, "restore-peak-MB")

	r.measure("restored-start", restored, func() {
		restored.start()
		within(r, 10*time.Minute, func() error { return restored.probe("/readyz") })
	})
	if sets := must(restored.client().Status(r.Context())).Sets; sets != r.large+r.small {
		r.Errorf("the restored site has %d sets", sets)
	}
	restored.kill()
	check(os.RemoveAll(restored.dir))
}

// joinAndRepair has a second node copy everything, and then catch up with writes that it has missed.
func (r *room) joinAndRepair() {
	other := newProcess(r, "--max-memory", "512MiB", "--join", r.node.addr)
	both := site{r.node, other}
	awaitCopy := func() {
		other.start()
		within(r, 20*time.Minute, func() error {
			time.Sleep(time.Second)
			return errors.Join(other.probe("/readyz"), both.checkAgreement())
		})
	}
	r.measure("join", other, awaitCopy)

	other.kill()
	c := r.node.client()
	for start := 0; start < r.large/10; start += 1000 {
		sets := make(api.TokensBySet)
		for i := start; i < start+1000; i++ {
			sets[largeSet(i)] = numbered("late", 0, 50)
		}
		must(c.Add(r.Context(), api.AddRequest{Sets: sets, Policy: api.Policy{Ack: api.Local}}))
	}
	r.measure("repair", other, awaitCopy)
	r.report(float64(r.node.peakMemory())/1e6, "source-peak-MB")
}

// dropLargeSets waits until two thirds of their room on disk has come back.
func (r *room) dropLargeSets() {
	before := diskUse(r.node.dir)
	c := r.redisClient()
	var names []string
	for i := range r.large {
		names = append(names, largeSet(i))
	}
	r.measure("drop", r.node, func() {
		for some := range slices.Chunk(names, 10_000) {
			must(c.Del(r.Context(), some...).Result())
		}
	})

	const storedBytes = 9700
	took := seconds(func() {
		within(r, 10*time.Minute, func() error {
			time.Sleep(time.Second)
			if now := diskUse(r.node.dir); before-now < float64(r.large)*storedBytes*2/3 {
				return fmt.Errorf("the directory takes %.0f bytes, and took %.0f", now, before)
			}
			return nil
		})
	})
	r.report(took, "space-back-s")
	r.report(diskUse(r.node.dir)/1e6, "disk-after-drop-MB")
}

// forEachFile passes over those that are removed meanwhile.
func forEachFile(dir string, visit func(path string, info fs.FileInfo)) {
	check(filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			visit(path, info)
		}
		return nil
	}))
}

func diskUse(dir string) (bytes float64) {
	forEachFile(dir, func(_ string, info fs.FileInfo) { bytes += float64(info.Size()) })
	return bytes
}
