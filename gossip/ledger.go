package gossip

// Counts cannot merge by OR as bits do. A ledger is therefore a G-Counter (Shapiro, Preguiça, Baquero and
// Zawirski, "A comprehensive study of Convergent and Commutative Replicated Data Types", 2011) of Count-Min
// tables: each writer adds only to its own table, a merge keeps the later copy of each table, and
//
//	count = the sum over all writers' tables.
//
// That makes it safe to spread a ledger any number of times. To make it safe for a client to repeat
// a request too, each table also remembers the ids of the latest requests that were added to it.

import (
	"errors"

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

// idFor returns the id under which a ledger remembers the request: 0 for one without an ID, and
// otherwise never 0. It covers the counts, so that other counts under the same ID are no repeat.
func (r Request) idFor(counts *countmin.Sketch) uint64 {
	if r.ID == 0 {
		return 0
	}
	return xxh3.HashSeed(counts.Encode(), r.ID) | 1
}

// ErrForgotten is the error for a repeat that comes after so many other requests
// that it cannot be told from a new one.
var ErrForgotten = errors.New("the node no longer knows whether it has counted these tokens")

// CountAs adds counts to a writer's tables in some ledgers, once for each request. No other
// node may use that writer's name, and after a loss of data this node must take a new one.
//
// The entries that it returns are on this node's disk. Pass them to [Replica.WriteQuorum]
// or [Replica.WriteLocal] to spread them.
func (r *Replica) CountAs(writer string, request Request, counts map[Key]*countmin.Sketch) ([]Entry, error) {
	r.counting.Lock()
	defer r.counting.Unlock()
	if r.Damaged() {
		return nil, ErrDamaged // It may have lost the record of the request.
	}
	if request.IsRepeat {
		if earlier := r.ledgersWith(request, counts); earlier != nil {
			return earlier, nil
		}
	}

	var entries []Entry
	for k, added := range counts {
		table, err := r.addToTable(k, writer, request, added)
		if err != nil {
			return nil, err
		}
		entries = append(entries, Entry{k, table})
	}
	_, err := r.store.merge(entries, nil)
	return entries, err
}

// addToTable returns a ledger of just the writer's table under a key, with the
// counts added. It stores nothing. The caller holds counting.
func (r *Replica) addToTable(k Key, writer string, request Request, added *countmin.Sketch) (*countmin.Ledger, error) {
	stored, err := r.store.get(k)
	if err != nil {
		return nil, err
	}
	ledger, exists := stored.(*countmin.Ledger)
	if !exists {
		ledger = new(countmin.Ledger)
	}
	if request.IsRepeat && ledger.MayHaveForgotten() {
		return nil, ErrForgotten
	}

	// The node may have had the request under an earlier name. Adding it there again changes nothing.
	id := request.idFor(added)
	if earlierWriter, isKnown := ledger.WriterOf(id); isKnown {
		writer = earlierWriter
	}
	return ledger.Add(writer, id, added)
}

// ledgersWith returns the ledgers that have counted a request. They are looked for under all keys,
// since an epoch may have ended or a set been renamed. A request is stored whole or not at all.
func (r *Replica) ledgersWith(request Request, counts map[Key]*countmin.Sketch) (found []Entry) {
	ids := make(map[uint64]bool)
	for _, added := range counts {
		ids[request.idFor(added)] = true
	}
	for _, entry := range r.All() {
		ledger, isLedger := entry.Sketch.(*countmin.Ledger)
		if !isLedger {
			continue
		}
		for id := range ids {
			if _, isKnown := ledger.WriterOf(id); isKnown {
				found = append(found, entry)
				break
			}
		}
	}
	return found
}
