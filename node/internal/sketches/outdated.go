package sketches

import (
	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
)

// keysPerReview bounds the keys that are gathered before the replica is told of them.
const keysPerReview = 1 << 16

// forget is told of sets that the catalog may have dropped, folded or cut down, as they were before.
func (l *Loader) forget(sets []consensus.Set) {
	var keys []gossip.Key
	for _, before := range sets {
		l.sets.forget(before.ID)
		l.trends.forget(before.ID)

		now, _ := l.catalog.SetByID(before.ID)
		keys = appendOutdatedKeys(keys, before, now)
		if len(keys) >= keysPerReview {
			l.review(keys)
			keys = nil
		}
	}
	l.review(keys)
}

// appendOutdatedKeys appends those keys of a set that are gone now, or whose fingerprints are folded. The set itself may be gone.
func appendOutdatedKeys(keys []gossip.Key, before, now consensus.Set) []gossip.Key {
	first, last := writableSegments(before)
	firstKept := last + 1
	if catalog.Exists(now) {
		firstNow, _ := now.Segments()
		firstKept = min(firstKept, firstNow)
	}
	for segment := first; segment < firstKept; segment++ {
		keys = appendSegmentKeys(keys, before, segment, everything)
	}

	for _, seed := range before.Lanes {
		if kept, found := now.Seed(seed.Seed, seed.Part); found && kept.P == seed.P {
			continue
		}
		for segment := firstKept; segment <= last; segment++ {
			keys = append(keys, FingerprintKey(before, segment, seed))
		}
	}
	return keys
}

// review has the replica drop or fold what it holds under some keys, as the catalog now says.
func (l *Loader) review(keys []gossip.Key) {
	if len(keys) == 0 {
		return
	}
	if err := l.replica.Review(keys); err != nil {
		l.logger.Error("outdated sketches stay until the next start", "error", err)
	}
}
