package consensus

import (
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// ReplayLog works out the catalog from the snapshots and the log in a directory, on
// which no node is running, up to an index. [Everything] includes entries that may
// not have been committed.
func ReplayLog(dir string, upTo uint64) (_ *Export, err error) {
	log, snapshots, err := openStores(dir, hclog.NewNullLogger())
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, log.Close()) }()

	snapshot, err := snapshots.checkLatest()
	if err != nil {
		return nil, err
	}
	s, err := snapshots.load(snapshot)
	if err != nil {
		return nil, err
	}

	// The catalog outlives a restart. So a snapshot that was taken while Raft was
	// replaying its log may hold later changes than the index at which it was taken.
	first := max(snapshot.takenAt, snapshot.index) + 1
	if err := s.replayLog(log, first, upTo); err != nil {
		return nil, err
	}
	if upTo != Everything && s.index < upTo {
		return nil, fmt.Errorf("the log ends at entry %d, before %d", s.index, upTo)
	}
	return s.export(), nil
}

// replayLog applies the entries from first to upTo, or to the end of the log if that comes sooner.
func (s *state) replayLog(log *logStore, first, upTo uint64) error {
	last, err := log.LastIndex()
	if err != nil {
		return err
	}
	for index := first; index <= min(last, upTo); index++ {
		var entry raft.Log
		if err := log.GetLog(index, &entry); err != nil {
			return fmt.Errorf("entry %d of the log: %w", index, err)
		}
		if entry.Type != raft.LogCommand && entry.Type != raft.LogConfiguration {
			continue // Raft keeps its other entries from the state machine.
		}
		if _, err := s.applyEntry(&entry); err != nil {
			return err
		}
		s.index = index

		// Nobody stores the changes or hears of them, and they must not pile up.
		s.flush()
		s.dropNotices()
	}
	return nil
}

// Everything is the index past all others, for [ReplayLog].
const Everything = math.MaxUint64

// A site that ReinitSite makes begins with a snapshot of this index and term.
const (
	reinitIndex = 1
	reinitTerm  = 1
)

// ReinitSite makes a catalog that of a new site of one node, in a directory without a
// log. The site keeps its key, and so its seeds and its peers. It gets another id,
// so that the nodes of the old one cannot mix with it. Its privacy budgets are marked
// [Budget.Frozen], since the record of some releases may be lost. It reads the records once,
// to their end, before it writes anything.
func ReinitSite(dir, nodeID string, records iter.Seq2[Record, error], store RecordStore) (err error) {
	s, err := loadState(reinitIndex, records)
	if err != nil {
		return err
	}
	if err := s.reinit(nodeID); err != nil {
		return err
	}

	log, snapshots, err := openStores(dir, hclog.NewNullLogger())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()

	// Raft learns the members from this snapshot, and nodes that join later get the catalog as it.
	members := raft.Configuration{Servers: []raft.Server{serverOf(nodeID)}}
	_, transport := raft.NewInmemTransport("") // Only its way to spell an address is used.
	sink, err := snapshots.Create(raft.SnapshotVersionMax, reinitIndex, reinitTerm, members, reinitIndex, transport)
	if err != nil {
		return err
	}
	export := s.export()
	return errors.Join(
		fsmSnapshot{export}.Persist(sink),
		log.SetUint64([]byte(currentTermKey), reinitTerm),
		store.ReplaceCatalog(reinitIndex, export.Records()),
	)
}

// reinit gives the site a new id and one member, and marks its budgets as Frozen.
func (s *state) reinit(nodeID string) error {
	site, exists := s.site.get(singleRow)
	if !exists {
		return errors.New("the catalog is of no site")
	}
	site.ID = rand.Text()
	s.site.putSingle(site)

	s.membership.putSingle(Membership{Voters: []string{nodeID}, Changed: reinitIndex, Settled: reinitIndex})
	for key, budget := range s.budgets.frozen().all() {
		budget.Frozen = true
		s.budgets.put(key, budget)
	}
	return nil
}
