package consensus

import (
	"context"
	"fmt"
	"iter"
	"sync"
)

// A RecordStore keeps the catalog on this node's disk. Its methods are called one at a time.
type RecordStore interface {
	// VisitCatalog calls visit with each record, in any order, and returns the index that they are
	// as of. It stops at the first error of visit. A record's Value need be valid only during its visit.
	VisitCatalog(visit func(Record) error) (index uint64, err error)
	// SaveChanges applies the records atomically and durably. No key comes twice.
	SaveChanges(index uint64, records []Record) error
	// ReplaceCatalog stores the records in place of all others, atomically and durably. They come in
	// any order, and can be read only once. If they end with an error, the stored catalog stays as it was.
	ReplaceCatalog(index uint64, records iter.Seq2[Record, error]) error
}

// A Catalog is this node's copy of the catalog. It shows only what is on disk,
// and is safe for concurrent use. Callers must not modify what it returns.
type Catalog struct {
	store RecordStore

	// mu guards all that follows. It is held for writing from applying a change until that is on disk.
	mu sync.RWMutex
	s  *state
	// advanced is closed and replaced at each change, which wakes Await.
	advanced      chan struct{}
	onOutdated    func([]Set)
	onUnusedBlobs func([]BlobID)
	// err is why the catalog has failed. Failed is closed when it is set, and no change is made after that.
	err    error
	failed chan struct{}
}

// LoadCatalog loads the catalog from a store, to which it then saves each change.
func LoadCatalog(store RecordStore) (*Catalog, error) {
	s := newState()
	index, err := store.VisitCatalog(s.load)
	if err != nil {
		return nil, err
	}
	if err := s.finishLoading(index); err != nil {
		return nil, err
	}
	return &Catalog{store: store, s: s, advanced: make(chan struct{}), failed: make(chan struct{})}, nil
}

// OnOutdated registers a function that is told of sets whose sketches may need to be deleted or
// folded, because the sets were removed, folded, or lost seeds or epochs. It gets them as they
// were before. It is called once the change shows, and holds up the next change.
func (c *Catalog) OnOutdated(notify func([]Set)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.onOutdated = notify
}

// OnUnusedBlobs registers a function that is told of blobs outside the catalog which may
// no longer be needed; [Catalog.HasBlob] says for sure. It is called once the change shows,
// and holds up the next change.
func (c *Catalog) OnUnusedBlobs(notify func([]BlobID)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.onUnusedBlobs = notify
}

// Failed is closed when the catalog could not be stored. The node must then
// stop; [Catalog.Await] gives the cause.
func (c *Catalog) Failed() <-chan struct{} { return c.failed }

// Await returns once the catalog has reached an index.
func (c *Catalog) Await(ctx context.Context, index uint64) error {
	for {
		c.mu.RLock()
		reached := c.s.index
		advanced := c.advanced
		err := c.err
		c.mu.RUnlock()

		if err != nil || reached >= index {
			return err
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return fmt.Errorf("the catalog is at index %d and has not caught up with %d: %w",
				reached, index, ctx.Err())
		}
	}
}

// update runs a change, which must also store itself, and then tells the listeners.
// If the change returns an error, the catalog has failed for good.
func (c *Catalog) update(change func() error) error {
	notify, err := c.changeUnderLock(change)
	if err != nil {
		return err
	}
	notify() // The listeners may read the catalog, so this needs the lock released.
	return nil
}

// changeUnderLock holds the lock until the change is on disk, so that
// the index which a reader reports always covers what it has seen.
func (c *Catalog) changeUnderLock(change func() error) (notify func(), err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return nil, c.err
	}

	if err := change(); err != nil {
		c.err = fmt.Errorf("store the catalog: %w", err)
		close(c.failed)
	}
	close(c.advanced)
	c.advanced = make(chan struct{})
	return c.takeNotices(), c.err
}

// takeNotices returns a function that tells the listeners what the state has gathered for them. The caller holds mu.
func (c *Catalog) takeNotices() func() {
	outdated, onOutdated := c.s.outdated, c.onOutdated
	unused, onUnused := c.s.unusedBlobs, c.onUnusedBlobs
	c.s.outdated = nil
	c.s.unusedBlobs = nil

	return func() {
		if len(outdated) > 0 && onOutdated != nil {
			onOutdated(outdated)
		}
		if len(unused) > 0 && onUnused != nil {
			onUnused(unused)
		}
	}
}

// fail stops the catalog for good, and with it the node. It returns the error that [Catalog.Await] now gives.
func (c *Catalog) fail(cause error) error {
	return c.update(func() error { return cause })
}
