package timeline

import (
	"context"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/internal/access"
)

// maxJudging is how long one call of [Timeline.Trends] works out trends. The status and the metrics wait for it.
const maxJudging = 300 * time.Millisecond

// Trends returns the names of the windows and of the sets with removals, by their trends, as this node holds them.
//
// Once its time is up, it takes the last verdict on each set, and leaves out those that have
// none yet. The sets come in another order each time, so later calls get to the rest.
func (t *Timeline) Trends(ctx context.Context, caller access.Caller) map[evolve.Trend][]string {
	deadline := time.Now().Add(maxJudging)
	trends := make(map[evolve.Trend][]string)
	for entry := range t.catalog.EvolvingSets() {
		if !caller.Sees(entry.Name) {
			continue
		}
		if trend, known := t.trendOf(ctx, entry, deadline); known {
			trends[trend] = append(trends[trend], entry.Name)
		}
	}
	return trends
}

func (t *Timeline) trendOf(ctx context.Context, entry consensus.Set, deadline time.Time) (trend evolve.Trend, known bool) {
	if ctx.Err() != nil || time.Now().After(deadline) {
		return t.loader.LastTrend(entry)
	}
	trend, err := t.loader.Trend(ctx, entry)
	if err != nil {
		return t.loader.LastTrend(entry)
	}
	return trend, true
}
