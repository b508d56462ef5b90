package resp_test

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"
)

func TestANodeThatStopsAnswersAllCommandsThatItHasBegun(t *testing.T) {
	t.Parallel()
	nodes := startThree(t)
	survivor := dial(t, nodes[0])
	survivor.want("CMS.INITBYDIM hits 100 4", "+OK")

	var answered atomic.Int64
	var workers errgroup.Group
	for range clients {
		client := newRedisClient(t, nodes[1])
		workers.Go(func() error {
			for {
				err := client.CMSIncrBy(t.Context(), "hits", "page", 1).Err()
				if _, isReply := errors.AsType[redis.Error](err); isReply {
					return err
				}
				if err != nil {
					return client.Close() // The node has gone.
				}
				answered.Add(1)
			}
		})
	}
	waitFor(t, func() error {
		if answered.Load() < 5*clients {
			return errors.New("the clients have not got going")
		}
		return nil
	})

	check(t, nodes[1].Close())
	check(t, workers.Wait())
	survivor.want("CMS.QUERY hits page", fmt.Sprintf("[:%d]", answered.Load()))
}
