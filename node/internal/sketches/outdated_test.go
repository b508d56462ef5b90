package sketches

import (
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

func TestOnlyKeysThatAreGoneOrFoldedAreReviewed(t *testing.T) {
	own := consensus.SetSeed{Seed: 1, P: 14}
	pact := consensus.SetSeed{Seed: 2, P: 14, Part: 1}
	folded := consensus.SetSeed{Seed: 1, P: 10}
	window := func(first int64, seeds ...consensus.SetSeed) consensus.Set {
		return consensus.Set{ID: 7, Lanes: seeds, Window: &consensus.Window{First: first, Current: first + 999}}
	}
	before := window(1, own, pact)
	keysOf := func(first, last int64, seeds ...consensus.SetSeed) (keys []gossip.Key) {
		for segment := first; segment <= last; segment++ {
			for _, seed := range seeds {
				keys = append(keys, FingerprintKey(before, segment, seed))
			}
		}
		return keys
	}

	// The window has 1,000 epochs, and takes writes for one more.
	for name, test := range map[string]struct {
		now  consensus.Set
		want []gossip.Key
	}{
		"no change":         {before, nil},
		"a tick":            {window(2, own, pact), keysOf(1, 1, own, pact)},
		"very many ticks":   {window(5000, own, pact), keysOf(1, 1001, own, pact)},
		"a drop":            {consensus.Set{}, keysOf(1, 1001, own, pact)},
		"the end of a pact": {window(1, own), keysOf(1, 1001, pact)},
		"a tick and a fold": {window(2, folded, pact), append(keysOf(1, 1, own, pact), keysOf(2, 1001, own)...)},
	} {
		if got := appendOutdatedKeys(nil, before, test.now); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %d keys, want %d", name, len(got), len(test.want))
		}
	}
}
