package integration

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

// Each benchmark here is one experiment: run them with -benchtime 1x, on a machine that is otherwise idle.

// loadSets adds 100 numbers, as tokens, to each of so many sets. Those of the set "set:0" begin
// at first, and those of each further set begin 7 later, so that neighbours overlap.
func loadSets(b *testing.B, p *process, sets, first int) {
	const setsInARequest = 20_000
	c := p.client()
	for start := 0; start < sets; start += setsInARequest {
		end := min(start+setsInARequest, sets)
		must(c.Load(b.Context(), api.StreamRequest{}, func(sink tokens.Sink) error {
			for set := start; set < end; set++ {
				batch := tokens.Batch{Set: fmt.Sprint("set:", set), Values: make([][]byte, 100)}
				for i := range batch.Values {
					batch.Values[i] = strconv.AppendInt(nil, int64(first+7*set+i), 10)
				}
				if err := sink.Add(batch); err != nil {
					return err
				}
			}
			return nil
		}))
	}
}

// traffic returns the bytes that cross loopback during some work.
func traffic(work func()) float64 {
	read := func() float64 {
		text := readText("/sys/class/net/lo/statistics/tx_bytes")
		return must(strconv.ParseFloat(strings.TrimSpace(text), 64))
	}
	before := read()
	work()
	return read() - before
}

// BenchmarkManySets gives what a site of three spends on its sets: in making them, when idle, and in a repair.
func BenchmarkManySets(b *testing.B) {
	for _, sets := range []int{1000, 10_000, 100_000} {
		b.Run(strconv.Itoa(sets), func(b *testing.B) { measureManySets(b, sets) })
	}
}

func measureManySets(b *testing.B, sets int) {
	s := startSite(b, 3).leaderFirst()
	loading := seconds(func() { loadSets(b, s[0], sets, 0) })
	b.ReportMetric(float64(sets)/loading, "sets-made/s")

	s.awaitAgreement()
	time.Sleep(15 * time.Second) // Raft takes its snapshot meanwhile, and repairs end.
	idle := traffic(func() { time.Sleep(10 * time.Second) })
	b.ReportMetric(idle/10, "idle-B/s")

	peak := max(s[0].peakMemory(), s[1].peakMemory(), s[2].peakMemory())
	b.ReportMetric(float64(peak)/1e6, "peak-MB")
	firstPage := seconds(func() { check(s[1].probe("/")) })
	b.ReportMetric(1000*firstPage, "console-ms")

	for _, differing := range []int{10, 1000} {
		s[2].kill()
		loadSets(b, s[0], differing, 1e6*differing)
		var restart float64
		repair := traffic(func() {
			restart = seconds(func() {
				s[2].start()
				s[2].await("/healthz")
			})
			time.Sleep(5 * time.Second)
		})
		b.ReportMetric(repair/1000, fmt.Sprintf("repair-%d-kB", differing))
		b.ReportMetric(restart, "restart-s")
		s.awaitAgreement()
	}
}

// BenchmarkSpreadOverFifteenNodes gives the longest that one of 30 writes takes to reach every node.
func BenchmarkSpreadOverFifteenNodes(b *testing.B) {
	var nodes []*client.Client
	for _, p := range startSite(b, 15) {
		nodes = append(nodes, p.client())
	}
	worst := 0.0
	for i, set := range numbered("set", 0, 30) {
		took := seconds(func() {
			must(nodes[i%len(nodes)].Add(b.Context(), adding(set, "x")))
			for _, node := range nodes {
				awaitLocalToken(b, node, set)
			}
		})
		worst = max(worst, took)
	}
	b.ReportMetric(1000*worst, "worst-ms")
}

// awaitLocalToken waits until a node's own copy of a set is not empty.
func awaitLocalToken(b *testing.B, node *client.Client, set string) {
	eventually(b, func() error {
		got, err := node.Count(b.Context(), api.Expressions{Expressions: []string{set}, Read: api.Local})
		if err == nil && got.Results[0].Value == 0 {
			return fmt.Errorf("%s is still empty", set)
		}
		return err
	})
}

// In BenchmarkMixedLoad, eight clients of three nodes add 100 tokens, count
// a set and count an overlap in turn. A ninth asks for lattices.
func BenchmarkMixedLoad(b *testing.B) {
	const sets, length = 200, 15 * time.Second
	s := startSite(b, 3)
	end := time.Now().Add(length)
	loadSets(b, s[0], sets, 0)

	var mu sync.Mutex // It guards milliseconds.
	milliseconds := make(map[string][]float64)
	allAtOnce(9, func(worker int) {
		c := s[worker%3].client()
		random := rand.New(rand.NewPCG(1, uint64(worker)))
		kinds := []string{"add", "count", "overlap"}
		if worker == 8 {
			kinds = []string{"lattice"}
		}
		for i := 0; time.Now().Before(end); i++ {
			kind := kinds[i%len(kinds)]
			set := fmt.Sprint("set:", random.IntN(sets))
			firstToken := random.IntN(1e6)
			took := seconds(func() { sendMixedRequest(b.Context(), c, kind, set, firstToken) })

			mu.Lock()
			milliseconds[kind] = append(milliseconds[kind], 1000*took)
			mu.Unlock()
		}
	})

	for kind, all := range milliseconds {
		slices.Sort(all)
		b.ReportMetric(all[len(all)/2], kind+"-p50-ms")
		b.ReportMetric(all[len(all)*99/100], kind+"-p99-ms")
		b.ReportMetric(float64(len(all))/length.Seconds(), kind+"/s")
	}
}

func sendMixedRequest(ctx context.Context, c *client.Client, kind, set string, firstToken int) {
	switch kind {
	case "add":
		must(c.Add(ctx, api.AddRequest{Sets: api.TokensBySet{set: numbered("", firstToken, firstToken+100)}}))
	case "count":
		must(c.Count(ctx, api.Expressions{Expressions: []string{set}}))
	case "overlap":
		must(c.Count(ctx, api.Expressions{Expressions: []string{set + " & set:0"}}))
	case "lattice":
		must(c.Lattice(ctx, api.LatticeRequest{}))
	}
}

// BenchmarkTenTimesTheSize runs each of some commands at a usual size, and at ten times that.
func BenchmarkTenTimesTheSize(b *testing.B) {
	ids := func(n int) string { return writeLines(b, "ids.txt", numbered("", 0, n)) }
	commands := []struct {
		name  string
		usual int
		args  func(n int) []string
	}{
		{"tokens", 2e6, func(n int) []string {
			return []string{"count", ids(n)}
		}},
		{"candidates", 1e6, func(n int) []string {
			return []string{"triangulate", "s0", "--in", writeBundle(b, 1, 5000), "--candidates", ids(n)}
		}},
		{"operands", 1000, func(n int) []string {
			return []string{"count", "s* - s0", "--in", writeBundle(b, n, 200)}
		}},
		{"sets", 5000, func(n int) []string {
			return []string{"similar", "s0", "--in", writeBundle(b, n, 50)}
		}},
	}
	for _, command := range commands {
		for _, n := range []int{command.usual, 10 * command.usual} {
			b.Run(fmt.Sprint(command.name, "-", n), func(b *testing.B) { measureCommand(b, command.args(n)) })
		}
	}
}

// writeBundle makes a bundle of the sets s0, s1 and so on, and returns its path. Neighbours overlap.
func writeBundle(b *testing.B, sets, size int) string {
	rows := []string{"token,set"}
	for set := range sets {
		for i := range size {
			rows = append(rows, fmt.Sprint(7*set+i, ",s", set))
		}
	}
	table := writeLines(b, "sets.csv", rows)
	bundle := filepath.Join(b.TempDir(), "sets.hll")
	shell{t: b}.run("sketch", table, "--column", "token", "--by", "set", "--seeds", "4", "-o", bundle)
	return bundle
}

// measureCommand reports the time and the peak memory of one hllmesh command.
func measureCommand(b *testing.B, args []string) {
	took, megabytes := timeCommand(b, args)
	b.ReportMetric(took, "s")
	b.ReportMetric(megabytes, "MB")
}

// timeCommand uses GNU time, since the peak of a child of this process would start at this process's own.
func timeCommand(b *testing.B, args []string) (seconds, peakMegabytes float64) {
	quoted := "'" + strings.Join(args, "' '") + "'"
	output := script(b, "", "command time -f '%e %M' hllmesh "+quoted+" 2>&1 >/dev/null | tail -1")
	var kilobytes float64
	must(fmt.Sscan(output, &seconds, &kilobytes))
	return seconds, kilobytes / 1000
}
