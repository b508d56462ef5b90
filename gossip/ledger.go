package gossip

// Counts cannot merge by OR as bits do. A ledger is therefore a G-Counter (Shapiro, Preguiça, Baquero and
// Zawirski, "A comprehensive study of Convergent and Commutative Replicated Data Types", 2011) of Count-Min
// tables: each writer adds only to its own table, a merge takes each of its numbered additions once, and
//
//	count = the sum over all writers' tables.
//
// That makes it safe to spread a ledger, or a delta of one addition, any number of times.
// ledger_repeats.go makes it safe for a client to repeat a request too.

import (
	"sync"

	"github.com/hllmesh/hllmesh/hllset/countmin"
)

// counting is what a replica keeps in order to add to ledgers.
type counting struct {
	// mu is held from reading a ledger until its delta is stored, so that no two additions get one number. It guards the rest.
	mu       sync.Mutex
	requests recentRequests
	// toFold has the ledgers that wait for a fold. A worker runs while it has any.
	toFold []Key
	// isLogInDoubt says that a delta may be in the log although it does not show, since its write has failed.
	isLogInDoubt bool
}

// CountAs adds counts to a writer's tables in some ledgers, once for each request. No other node may use that
// writer's name, and after a loss of data this node must take a new one, as [countmin.Ledger.Nodes] describes.
//
// The entries that it returns are on this node's disk. Pass them to [Replica.WriteQuorum]
// or [Replica.WriteLocal] to spread them, and then ask [Replica.CheckCanCount] whether they will last.
func (r *Replica) CountAs(writer string, request Request, counts map[Key]*countmin.Sketch) ([]Entry, error) {
	ids := request.idsFor(counts)

	r.counting.mu.Lock()
	defer r.counting.mu.Unlock()
	if err := r.CheckCanCount(); err != nil {
		return nil, err
	}
	if err := r.settleLog(); err != nil {
		return nil, err
	}
	if request.IsRepeat {
		earlier, isCounted, err := r.findRequest(ids)
		if isCounted || err != nil {
			return earlier, err
		}
	}

	var entries []Entry
	for k, added := range counts {
		delta, err := r.deltaOf(k, writer, ids[k], added)
		if err != nil {
			return nil, err
		}
		entries = append(entries, Entry{k, delta})
	}
	if err := r.storeDeltas(entries); err != nil {
		return nil, err
	}
	r.counting.requests.add(ids)
	return entries, nil
}

// storeDeltas stores this node's new additions, all or none. The caller holds counting.mu.
func (r *Replica) storeDeltas(entries []Entry) error {
	_, err := r.store.submit(write{entries: entries, records: encode(entries)})
	r.counting.isLogInDoubt = err != nil
	return err
}

// settleLog removes a log that may hold a delta which does not show. The next addition gets the same number
// as that one, and a replay would keep the first of the two. The caller holds counting.mu.
func (r *Replica) settleLog() error {
	if !r.counting.isLogInDoubt {
		return nil
	}
	r.store.hasChanged.Store(true)
	if err := r.store.checkpoint(); err != nil {
		return err
	}
	r.counting.isLogInDoubt = false
	return nil
}

// CheckCanCount returns an error if this node cannot add counts exactly once. A damaged node may have lost the
// record of a request. The tables of a removed one may be folded at any time, and what it adds later is dropped.
func (r *Replica) CheckCanCount() error {
	if r.Damaged() {
		return ErrDamaged
	}
	if roster, isKnown := r.roster(); isKnown && roster.hasLeft(r.id) {
		return errNoMember
	}
	return nil
}

// deltaOf returns what adds some counts to the ledger under a key. It stores nothing. The caller holds counting.mu.
func (r *Replica) deltaOf(k Key, writer string, id uint64, added *countmin.Sketch) (*countmin.Ledger, error) {
	ledger, err := r.store.ledger(k)
	if err != nil {
		return nil, err
	}
	// The node may have had the request under an earlier name. Adding it there again changes nothing.
	name := writer
	if earlier, isKnown := ledger.WriterOf(id); isKnown {
		name = earlier
	}
	if !r.catalog.View().TakesBatches {
		return ledger.Add(name, id, added)
	}

	if r.needsFold(ledger, writer) {
		r.foldSoon(k, writer)
	}
	return ledger.Delta(name, id, added)
}

// ledger returns the one under a key, or an empty one.
func (s *store) ledger(k Key) (*countmin.Ledger, error) {
	stored, err := s.get(k)
	if err != nil {
		return nil, err
	}
	if ledger, exists := stored.(*countmin.Ledger); exists {
		return ledger, nil
	}
	return new(countmin.Ledger), nil
}
