package consensus

import (
	"cmp"
	"context"
	"crypto/subtle"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Storage keeps the catalog on this node's disk.
type Storage interface {
	// LoadCatalog returns all records, and the index that they are as of.
	LoadCatalog() (index uint64, records []Record, err error)
	// SaveCatalog applies the records atomically and durably. With replace, no
	// other record remains.
	SaveCatalog(index uint64, records []Record, replace bool) error
}

// A Catalog is this node's copy of the catalog. It shows only what is on disk,
// and is safe for concurrent use. Callers must not modify what it returns.
type Catalog struct {
	storage Storage

	mu       sync.RWMutex
	s        *state
	advanced chan struct{} // closed and replaced at each change
	outdated func([]Set)
	failed   chan struct{}
	err      error
}

// OpenCatalog loads the catalog from storage.
func OpenCatalog(storage Storage) (*Catalog, error) {
	index, records, err := storage.LoadCatalog()
	if err != nil {
		return nil, err
	}
	s, err := stateOf(index, records)
	if err != nil {
		return nil, err
	}
	return &Catalog{storage: storage, s: s, advanced: make(chan struct{}), failed: make(chan struct{})}, nil
}

// OnOutdated has notify told of sets that were removed or changed, as they were
// before. It is called once the change shows, and holds up the next change.
func (c *Catalog) OnOutdated(notify func([]Set)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outdated = notify
}

// Failed is closed when the catalog could not be stored. The node must then
// stop; [Catalog.Await] gives the cause.
func (c *Catalog) Failed() <-chan struct{} { return c.failed }

// Await returns once the catalog has reached an index.
func (c *Catalog) Await(ctx context.Context, index uint64) error {
	for {
		c.mu.RLock()
		reached, advanced, err := c.s.index, c.advanced, c.err
		c.mu.RUnlock()
		if err != nil || reached >= index {
			return err
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return fmt.Errorf("the catalog is at index %d and has not caught up with %d: %w", reached, index, ctx.Err())
		}
	}
}

// Membership returns the members, and the catalog's index.
func (c *Catalog) Membership() (m Membership, index uint64) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.membership.rows[only], c.s.index
}

// Site returns the site's record, whose ID is empty until the site is founded.
func (c *Catalog) Site() Site {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.site.rows[only]
}

// Set returns the set of a name.
func (c *Catalog) Set(name string) (Set, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.sets.get(name)
}

// SetByID returns the set of an id.
func (c *Catalog) SetByID(id uint64) (Set, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	set, found := c.s.setsByID[id]
	return set, found
}

// Sets returns, in no order, the sets whose names match.
func (c *Catalog) Sets(match func(name string) bool) []Set {
	c.mu.RLock()
	defer c.mu.RUnlock()
	var sets []Set
	for name, set := range c.s.sets.rows {
		if match(name) {
			sets = append(sets, set)
		}
	}
	return sets
}

// SetCount returns the number of sets.
func (c *Catalog) SetCount() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.s.sets.rows)
}

// View returns the view of a name.
func (c *Catalog) View(name string) (View, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.views.get(name)
}

// Views returns all views, by name.
func (c *Catalog) Views() []View {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.views.sorted()
}

// Peer returns the peer of a name.
func (c *Catalog) Peer(name string) (Peer, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.peers.get(name)
}

// Peers returns all peers, by name.
func (c *Catalog) Peers() []Peer {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.peers.sorted()
}

// Invited reports whether an invitation has a secret of the given hash.
func (c *Catalog) Invited(secretHash [32]byte) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, invitation := range c.s.invitations.rows {
		if subtle.ConstantTimeCompare(invitation.SecretHash[:], secretHash[:]) == 1 {
			return true
		}
	}
	return false
}

// Answers returns the audit trail, the latest first.
func (c *Catalog) Answers() []Answer {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.SortedFunc(maps.Values(c.s.answers.rows), func(a, b Answer) int { return cmp.Compare(b.Number, a.Number) })
}

// AccessTokens returns all access tokens, by name.
func (c *Catalog) AccessTokens() []AccessToken {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.tokens.sorted()
}

// AccessToken returns the access token of a hash. Open says that the site has none at all.
func (c *Catalog) AccessToken(hash [32]byte) (token AccessToken, found, open bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	token, found = c.s.tokensByHash[hash]
	return token, found, len(c.s.tokens.rows) == 0
}

// update makes a change, which includes storing it, and then announces it. The
// lock is held until the change is on disk, so that the index which a reader
// reports always covers what it has seen.
func (c *Catalog) update(change func() error) error {
	c.mu.Lock()
	if c.err != nil {
		defer c.mu.Unlock()
		return c.err
	}
	if err := change(); err != nil {
		c.err = fmt.Errorf("store the catalog: %w", err)
		close(c.failed)
	}
	close(c.advanced)
	c.advanced = make(chan struct{})
	outdated, notify, err := c.s.outdated, c.outdated, c.err
	c.s.outdated = nil
	c.mu.Unlock()
	if err == nil && len(outdated) > 0 && notify != nil {
		notify(outdated)
	}
	return err
}
