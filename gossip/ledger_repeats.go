package gossip

// A client that gets no answer sends its request again, and that must count once or be refused. By then an epoch
// may have ended or a set been renamed, so the first attempt may have gone under other keys than the repeat has.
//
// A node therefore keeps the keys of its latest requests in memory. Each table has the ids of its own
// latest too, which last through a restart. A repeat that is in neither counts only if nothing was forgotten.

import (
	"errors"
	"maps"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset/countmin"
)

// A Request tells one addition of counts from another.
type Request struct {
	// ID is the same in each attempt of the request. With 0, every attempt counts.
	ID uint64
	// IsRepeat says that an earlier attempt may have been counted.
	IsRepeat bool
}

// ErrForgotten is the error for a repeat that cannot be told from a new request,
// since the node has restarted, or has had very many others.
var ErrForgotten = errors.New("the node no longer knows whether it has counted these tokens")

// idsFor returns the id under which each ledger remembers the request. They are never 0, and there are none for
// a request without an ID. An id covers the counts, so that other counts under the same ID are no repeat.
func (r Request) idsFor(counts map[Key]*countmin.Sketch) map[Key]uint64 {
	if r.ID == 0 {
		return nil
	}
	ids := make(map[Key]uint64, len(counts))
	for k, added := range counts {
		// A shorter encoding would be quicker, but ledgers of release ca19872 hold these ids.
		ids[k] = xxh3.HashSeed(added.Encode(), r.ID) | 1
	}
	return ids
}

// findRequest returns the ledgers that have counted a request, so that they can be spread again.
// It fails with [ErrForgotten] if there is no telling. The caller holds counting.mu.
func (r *Replica) findRequest(ids map[Key]uint64) (ledgers []Entry, isCounted bool, err error) {
	keys := r.counting.requests.keysOf(ids)
	if len(keys) > 0 {
		ledgers, err = r.ledgersUnder(keys)
		return ledgers, true, err
	}
	if r.counting.requests.isComplete {
		return nil, false, nil
	}

	// If even one ledger lacks the request, those counts may be under some other key, and on this node alone.
	ledgers, err = r.ledgersUnder(slices.Collect(maps.Keys(ids)))
	if err != nil {
		return nil, false, err
	}
	having := 0
	for _, entry := range ledgers {
		ledger, _ := entry.Sketch.(*countmin.Ledger)
		if _, isKnown := ledger.WriterOf(ids[entry.Key]); isKnown {
			having++
		}
	}
	if having < len(ids) {
		return nil, false, ErrForgotten
	}
	return ledgers, having > 0, nil
}

// ledgersUnder leaves out the keys that hold nothing, as those of a dropped set do.
func (r *Replica) ledgersUnder(keys []Key) (ledgers []Entry, err error) {
	for _, k := range keys {
		stored, err := r.store.get(k)
		if err != nil {
			return nil, err
		}
		if ledger, exists := stored.(*countmin.Ledger); exists {
			ledgers = append(ledgers, Entry{k, ledger})
		}
	}
	return ledgers, nil
}

// maxRecentKeys is how many keys of requests a node remembers at least. It keeps up to twice as many, in about 6 MiB.
const maxRecentKeys = 1 << 15

// recentRequests has the keys into which this node has counted its latest requests, by their ids.
type recentRequests struct {
	// When newer is full it takes the place of older, so a request is forgotten whole.
	newer, older map[uint64][]Key
	newerKeys    int
	// isComplete says that no ledger has a request of this node's that is not here.
	isComplete bool
}

func (q *recentRequests) add(ids map[Key]uint64) {
	if q.newerKeys >= maxRecentKeys {
		q.isComplete = q.isComplete && q.older == nil
		q.older = q.newer
		q.newer = nil
		q.newerKeys = 0
	}
	if q.newer == nil {
		q.newer = make(map[uint64][]Key)
	}
	for k, id := range ids {
		q.newer[id] = append(q.newer[id], k)
	}
	q.newerKeys += len(ids)
}

// keysOf returns the keys that have had any of some ids, each once.
func (q *recentRequests) keysOf(ids map[Key]uint64) (keys []Key) {
	for _, id := range slices.Compact(slices.Sorted(maps.Values(ids))) {
		keys = append(keys, q.older[id]...)
		keys = append(keys, q.newer[id]...)
	}
	slices.SortFunc(keys, compareKeys)
	return slices.Compact(keys)
}
