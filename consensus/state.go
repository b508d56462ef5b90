package consensus

import (
	"fmt"
	"slices"
)

// only is the key of the one row in the site and membership tables.
const only = "this"

// state is the catalog's content. It does no I/O and takes no locks.
type state struct {
	index uint64

	site        *table[Site]
	membership  *table[Membership]
	sets        *table[Set]
	views       *table[View]
	invitations *table[Invitation]
	peers       *table[Peer]
	answers     *table[Answer]
	tokens      *table[AccessToken]
	requests    *table[request]

	setsByID     map[uint64]Set
	tokensByHash map[[32]byte]AccessToken
	applied      map[string]bool // the ids in requests
	// outdated lists sets as they were before they were removed or changed.
	outdated []Set
}

func newState() *state {
	s := &state{
		site:         newTable[Site]("site"),
		membership:   newTable[Membership]("membership"),
		sets:         newTable[Set]("set"),
		views:        newTable[View]("view"),
		invitations:  newTable[Invitation]("invitation"),
		peers:        newTable[Peer]("peer"),
		answers:      newTable[Answer]("answer"),
		tokens:       newTable[AccessToken]("token"),
		requests:     newTable[request]("request"),
		setsByID:     make(map[uint64]Set),
		tokensByHash: make(map[[32]byte]AccessToken),
		applied:      make(map[string]bool),
	}
	s.sets.changed = func(before, after *Set) {
		if before != nil {
			delete(s.setsByID, before.ID)
			s.outdated = append(s.outdated, *before)
		}
		if after != nil {
			s.setsByID[after.ID] = *after
		}
	}
	s.tokens.changed = func(before, after *AccessToken) {
		if before != nil {
			delete(s.tokensByHash, before.Hash)
		}
		if after != nil {
			s.tokensByHash[after.Hash] = *after
		}
	}
	s.requests.changed = func(before, after *request) {
		if before != nil {
			delete(s.applied, before.ID)
		}
		if after != nil {
			s.applied[after.ID] = true
		}
	}
	return s
}

func (s *state) tables() []storedTable {
	return []storedTable{s.site, s.membership, s.sets, s.views, s.invitations, s.peers, s.answers, s.tokens, s.requests}
}

func stateOf(index uint64, records []Record) (*state, error) {
	s := newState()
	s.index = index
	tables := s.tables()
	for _, r := range records {
		kind, key := splitKey(r.Key)
		at := slices.IndexFunc(tables, func(t storedTable) bool { return t.name() == kind })
		if at < 0 {
			return nil, fmt.Errorf("the catalog holds records of kind %q, which need a newer hllmesh", kind)
		}
		if err := tables[at].load(key, r.Value); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *state) flush() []Record {
	var records []Record
	for _, t := range s.tables() {
		records = t.flush(records)
	}
	return records
}

// configure records a Raft configuration.
func (s *state) configure(index uint64, voters, nonVoters []string) {
	m, existed := s.membership.get(only)
	slices.Sort(voters)
	slices.Sort(nonVoters)
	if !slices.Equal(m.Voters, voters) {
		m.Changed = index
	}
	if !existed {
		m.Settled = index // there are no fingerprints yet
	}
	m.Voters, m.NonVoters = voters, nonVoters
	s.membership.put(only, m)
}
