package consensus

import (
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/seeds"
)

// state is the catalog's content. It does no I/O and takes no locks: the mu of its [Catalog] guards it.
//
// Each command has a handler, which is a method of state. Every node must come to the same
// bytes, so a handler reads no clock and depends on no map's order. There is no rollback
// either, so it makes all its checks before its first change.
type state struct {
	// index is that of the last entry of Raft's log that was applied.
	index  uint64
	totals *totals
	// versions has the latest indexes with their digests, in order.
	versions []Version

	// The tables are what is stored. Their rows are keyed by name, unless it says otherwise.
	level       *table[int]        // one row
	site        *table[Site]       // one row
	membership  *table[Membership] // one row
	sets        *table[Set]
	views       *table[View]
	invitations *table[Invitation]
	peers       *table[Peer]
	tokens      *table[AccessToken]
	answers     *table[Answer]       // a ring, by number modulo KeptAnswers
	requests    *table[request]      // a ring, by number modulo rememberedRequests
	pacts       *table[Pact]         // by id
	budgets     *table[Budget]       // by budgetKey
	releases    *table[Release]      // by releaseKey
	snapshots   *table[snapshotList] // by the name of their set
	stages      *table[stage]        // by id
	blobs       *table[[]byte]       // the inline blobs, by their keys; see blobs.go
	blobSizes   *table[int]          // the external blobs, by their keys

	// The indexes are derived from the tables, whose callbacks keep them in step.
	setsByID     map[uint64]Set // staged sets too
	tokensByHash map[[32]byte]AccessToken
	applied      map[string]request   // the remembered requests, by their ids
	deadlines    map[string]time.Time // for each set that time will change, when it next will
	blobUses     map[string]int       // how often snapshots and stages refer to each blob
	blobBytes    int
	releaseBytes int

	// seedIDs caches what seedIDsOf has derived.
	seedIDs map[seeds.Key][]seeds.ID

	// These wait to be announced, once the change that added to them is on disk.
	outdated    []Set    // sets as they were before they lost sketches, or were folded
	unusedBlobs []BlobID // external blobs that nothing refers to any more
}

func newState() *state {
	totals := new(totals)
	s := &state{
		totals: totals,

		// The kinds are stored, and must never change.
		level:       newTable[int]("level", totals),
		stages:      newTable[stage]("stage", totals),
		blobSizes:   newTable[int]("blob size", totals),
		site:        newTable[Site]("site", totals),
		membership:  newTable[Membership]("membership", totals),
		sets:        newTable[Set]("set", totals),
		views:       newTable[View]("view", totals),
		invitations: newTable[Invitation]("invitation", totals),
		peers:       newTable[Peer]("peer", totals),
		answers:     newTable[Answer]("answer", totals),
		tokens:      newTable[AccessToken]("token", totals),
		requests:    newTable[request]("request", totals),
		pacts:       newTable[Pact]("pact", totals),
		budgets:     newTable[Budget]("budget", totals),
		releases:    newTable[Release]("release", totals),
		snapshots:   newTable[snapshotList]("snapshots", totals),
		blobs:       newTable[[]byte]("blob", totals),

		blobUses:     make(map[string]int),
		deadlines:    make(map[string]time.Time),
		seedIDs:      make(map[seeds.Key][]seeds.ID),
		setsByID:     make(map[uint64]Set),
		tokensByHash: make(map[[32]byte]AccessToken),
		applied:      make(map[string]request),
	}

	s.sets.changed = s.indexSet
	s.snapshots.changed = s.indexSnapshots
	s.stages.changed = s.indexStage
	s.blobSizes.changed = trackSize(&s.blobBytes, func(size *int) int { return *size })
	s.blobs.changed = trackSize(&s.blobBytes, func(data *[]byte) int { return len(*data) })
	s.releases.changed = trackSize(&s.releaseBytes, func(r *Release) int { return len(r.Data) })
	s.tokens.changed = trackByKey(s.tokensByHash, func(t *AccessToken) [32]byte { return t.Hash })
	s.requests.changed = trackByKey(s.applied, func(r *request) string { return r.ID })
	return s
}

// trackByKey returns a table's callback that keeps its rows in an index under another key.
func trackByKey[K comparable, T any](index map[K]T, key func(*T) K) func(before, after *T) {
	return func(before, after *T) {
		if before != nil {
			delete(index, key(before))
		}
		if after != nil {
			index[key(after)] = *after
		}
	}
}

// trackSize returns a table's callback that keeps the sum of the sizes of its rows.
func trackSize[T any](sum *int, size func(*T) int) func(before, after *T) {
	return func(before, after *T) {
		if before != nil {
			*sum -= size(before)
		}
		if after != nil {
			*sum += size(after)
		}
	}
}

// tables returns all tables, in the order in which their records are written.
func (s *state) tables() []storedTable {
	return []storedTable{
		s.site, s.membership, s.sets, s.views, s.invitations, s.peers, s.answers, s.tokens, s.requests,
		s.pacts, s.budgets, s.releases, s.snapshots, s.blobs, s.level, s.stages, s.blobSizes,
	}
}

// loadState returns the state that was stored as some records, as of an index.
func loadState(index uint64, records iter.Seq2[Record, error]) (*state, error) {
	s := newState()
	for record, err := range records {
		if err != nil {
			return nil, err
		}
		if err := s.load(record); err != nil {
			return nil, err
		}
	}
	return s, s.finishLoading(index)
}

// load adds a record that is on disk already.
func (s *state) load(r Record) error {
	kind, key, _ := strings.Cut(r.Key, "/")
	for _, t := range s.tables() {
		if t.name() == kind {
			return t.load(key, r.Value)
		}
	}
	return fmt.Errorf("the catalog holds records of kind %q, which need a newer hllmesh", kind)
}

// finishLoading notes the index that the loaded records are as of.
func (s *state) finishLoading(index uint64) error {
	s.advanceTo(index)
	return s.checkLevel()
}

// flush returns the records that have changed since it was last called.
func (s *state) flush() []Record {
	var records []Record
	for _, t := range s.tables() {
		records = t.flush(records)
	}
	return records
}
