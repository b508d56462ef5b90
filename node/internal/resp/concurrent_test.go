package resp_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"
)

const (
	clients = 9
	rounds  = 4
	// farOff is in the year 2096, in Unix seconds.
	farOff = 4_000_000_000
)

// A worker is one of many clients that write to the same keys at once.
type worker struct {
	id    int
	redis *redis.Client
}

func (w worker) run(ctx context.Context) error {
	for round := range rounds {
		if err := w.writeRound(ctx, round); err != nil {
			return fmt.Errorf("client %d, round %d: %w", w.id, round, err)
		}
	}
	return nil
}

func (w worker) writeRound(ctx context.Context, round int) error {
	item := fmt.Sprintf("item:%d:%d", w.id, round)
	draft := fmt.Sprint("draft:", w.id)
	_, err := w.redis.Pipelined(ctx, func(p redis.Pipeliner) error {
		p.PFAdd(ctx, "visitors", item, "everyone")
		p.BFAdd(ctx, "seen", item)
		p.CMSIncrBy(ctx, "hits", "page", 1)

		// Whatever the order, the latest time wins.
		p.Do(ctx, "EXPIREAT", "visitors", farOff+w.id*rounds+round, "GT")

		// The merge adds 10 to the sketch that the others are incrementing, and must lose none of that.
		p.Do(ctx, "CMS.MERGE", "hits", 2, "hits", "five", "WEIGHTS", 1, 2)

		// The draft replaces the key of the last round, and brings its time to live.
		p.PFAdd(ctx, draft, item)
		p.Expire(ctx, draft, time.Hour)
		p.Rename(ctx, draft, fmt.Sprint("final:", w.id))
		return nil
	})
	return err
}

// This test is above all for the race detector.
func TestConcurrentClients(t *testing.T) {
	t.Parallel()
	nodes := startThree(t)
	c := dial(t, nodes[0])
	c.want("PFADD visitors", ":1")
	c.want(fmt.Sprint("EXPIREAT visitors ", farOff), ":1")
	c.want("CMS.INITBYDIM hits 100 4", "+OK")
	c.want("CMS.INITBYDIM five 100 4", "+OK")
	c.want("CMS.INCRBY five bonus 5", "[:5]")

	var workers errgroup.Group
	for id := range clients {
		w := worker{id: id, redis: newRedisClient(t, nodes[id%len(nodes)])}
		workers.Go(func() error { return w.run(t.Context()) })
	}
	check(t, workers.Wait())

	for _, n := range nodes {
		checkFinalAnswers(t, dial(t, n))
	}

	t.Run("one node answers as if clients took turns", func(t *testing.T) { checkAnswersInTurn(t, nodes[1]) })
}

func checkFinalAnswers(t *testing.T, c *conn) {
	t.Helper()
	const writes = clients * rounds
	c.want("PFCOUNT visitors", fmt.Sprint(":", writes+1))
	c.want("EXPIRETIME visitors", fmt.Sprint(":", farOff+writes-1))
	c.want("CMS.QUERY hits page bonus", fmt.Sprintf("[:%d :%d]", writes, 10*writes))
	c.want("KEYS draft:*", "[]")
	for id := range clients {
		for round := range rounds {
			c.want(fmt.Sprintf("BF.EXISTS seen item:%d:%d", id, round), ":1")
		}
		c.want(fmt.Sprint("PFCOUNT final:", id), ":1")
		if ttl := c.integer(fmt.Sprint("TTL final:", id)); ttl <= 0 {
			t.Errorf("the key of client %d has the TTL %d", id, ttl)
		}
	}
}

// checkAnswersInTurn has clients add the same item at once. Just one may find it new, and no two may get the same count.
func checkAnswersInTurn(t *testing.T, n testNode) {
	client := newRedisClient(t, n)
	check(t, client.CMSInitByDim(t.Context(), "tickets", 100, 4).Err())

	wasNew := make([]bool, clients)
	counts := make([]int64, clients)
	var workers errgroup.Group
	for id := range clients {
		workers.Go(func() (err error) {
			wasNew[id], err = client.BFAdd(t.Context(), "claims", "prize").Result()
			return err
		})
		workers.Go(func() error {
			answers, err := client.CMSIncrBy(t.Context(), "tickets", "next", 1).Result()
			if err != nil {
				return err
			}
			counts[id] = answers[0]
			return nil
		})
	}
	check(t, workers.Wait())

	winners := 0
	for _, isNew := range wasNew {
		if isNew {
			winners++
		}
	}
	if winners != 1 {
		t.Errorf("the item was new to %d clients, want 1", winners)
	}
	slices.Sort(counts)
	for i, count := range counts {
		if count != int64(i+1) {
			t.Fatalf("the counts are %v, want each of 1 to %d once", counts, clients)
		}
	}
}

// Each merge that replaces a key makes the commands beside it start again, at all nodes.
func TestMergesIntoOneKeyAtAllNodes(t *testing.T) {
	t.Parallel()
	nodes := startThree(t)
	c := dial(t, nodes[0])
	c.want("CMS.INITBYDIM source 100 4", "+OK")
	c.want("CMS.INITBYDIM copy 100 4", "+OK")
	c.want("CMS.INCRBY source item 5", "[:5]")

	var workers errgroup.Group
	repeat := func(n testNode, command ...any) {
		client := newRedisClient(t, n)
		workers.Go(func() error {
			for range 20 {
				if err := client.Do(t.Context(), command...).Err(); err != nil {
					return fmt.Errorf("%v: %w", command, err)
				}
			}
			return nil
		})
	}
	for _, n := range nodes {
		repeat(n, "CMS.MERGE", "copy", 1, "source")
	}
	repeat(nodes[1], "CMS.INCRBY", "copy", "other", 1)
	repeat(nodes[2], "CMS.QUERY", "copy", "item")
	check(t, workers.Wait())
	c.want("CMS.QUERY copy item", "[:5]")
}
