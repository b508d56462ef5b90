package node

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/integration/outside"
)

// BenchmarkIncrement times one CMS.INCRBY on a site of three, each of which has counted 200,000 items.
// The increments come from one client, or from one at each node. On Linux it also reports the bytes
// that all nodes and clients have received, and those that they have written to files.
func BenchmarkIncrement(b *testing.B) {
	clients := startRedisSite(b, 3)
	for _, width := range []int{2000, 200_000} {
		key := fmt.Sprint("counts", width)
		check(clients[0].Do(b.Context(), "CMS.INITBYDIM", key, width, 5).Err())
		for _, c := range clients {
			countManyItems(b, c, key)
		}

		for _, writers := range []int{1, len(clients)} {
			b.Run(fmt.Sprintf("width=%d/writers=%d", width, writers), func(b *testing.B) {
				timeIncrements(b, clients[:writers], key)
			})
		}
	}
}

// startRedisSite returns a client of each node, once all vote and the site is at its highest level.
func startRedisSite(b *testing.B, size int) (clients []*redis.Client) {
	var join []string
	for range size {
		cfg := Config{
			Dir:    b.TempDir(),
			Bind:   "127.0.0.1:0",
			RESP:   outside.FreeAddress(b, 8000, 250),
			Join:   join,
			Secret: testSecret,
			Logger: slog.New(slog.DiscardHandler),
		}
		n := must(Start(b.Context(), cfg))
		b.Cleanup(func() { check(n.Close()) })
		join = append(join, n.Addr())

		c := redis.NewClient(&redis.Options{Addr: cfg.RESP, MaxRetries: -1, ReadTimeout: time.Minute})
		b.Cleanup(func() { check(c.Close()) })
		clients = append(clients, c)
		if len(clients) == size {
			check(retry(time.Minute, func() error { return checkFormed(n.replication.catalog, size) }))
		}
	}
	return clients
}

func checkFormed(catalog *consensus.Catalog, voters int) error {
	m, _ := catalog.Membership()
	if len(m.Voters) < voters || m.Settled != m.Changed || catalog.Level() < consensus.HighestLevel() {
		return fmt.Errorf("the site is at level %d, with the members %+v", catalog.Level(), m)
	}
	return nil
}

func countManyItems(b *testing.B, c *redis.Client, key string) {
	const commands, itemsEach = 10, 20_000
	for command := range commands {
		args := []any{"CMS.INCRBY", key}
		for item := range itemsEach {
			args = append(args, command*itemsEach+item, 1)
		}
		check(c.Do(b.Context(), args...).Err())
	}
}

func timeIncrements(b *testing.B, clients []*redis.Client, key string) {
	b.ReportAllocs()
	readBefore, writtenBefore := bytesMoved()
	var writing sync.WaitGroup
	for first, c := range clients {
		writing.Go(func() {
			for item := first; item < b.N; item += len(clients) {
				check(c.Do(b.Context(), "CMS.INCRBY", key, item, 1).Err())
			}
		})
	}
	writing.Wait()

	read, written := bytesMoved()
	if read > 0 {
		// Every socket has both ends in this process, and nothing reads a file meanwhile.
		received := read - readBefore
		b.ReportMetric(float64(received)/float64(b.N), "wire-B/op")
		b.ReportMetric(float64(written-writtenBefore-received)/float64(b.N), "disk-B/op")
	}
}

// bytesMoved returns the bytes of all reads and writes of this process so far, or zeros where those are not known.
func bytesMoved() (read, written int64) {
	counters, _ := os.ReadFile("/proc/self/io")
	_, _ = fmt.Sscanf(string(counters), "rchar: %d\nwchar: %d", &read, &written)
	return read, written
}
