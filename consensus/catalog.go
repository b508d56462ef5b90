package consensus

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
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

// A Catalog is this node's copy of the catalog. It shows only what is on disk, and is safe
// for concurrent use. Its lookups never wait. Callers must not modify what it returns.
type Catalog struct {
	store RecordStore
	// maxSavedSets is the most sets that are saved as one change, which is held in memory several times over.
	// After a larger one, such as a rotation of all sets, the catalog is streamed to the store anew.
	maxSavedSets int
	// shown is what readers see. It is replaced once a change is on disk, so
	// the index which a reader reports afterwards covers what it has seen.
	shown  atomic.Pointer[shown]
	failed chan struct{}

	// mu guards all that follows. It is held from applying a change until that shows.
	mu            sync.Mutex
	s             *state
	onOutdated    func([]Set)
	onUnusedBlobs func([]BlobID)
}

// shown is the catalog between two changes.
type shown struct {
	content *content
	// err is why the catalog has failed. No change is made after that.
	err error
	// replaced is closed at the next change, which wakes Await.
	replaced chan struct{}
}

// current returns the content that shows now. It never changes.
func (c *Catalog) current() *content { return c.shown.Load().content }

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

	c := &Catalog{store: store, maxSavedSets: 400_000, s: s, failed: make(chan struct{})}
	c.shown.Store(&shown{content: s.frozen(), replaced: make(chan struct{})})
	return c, nil
}

// OnOutdated registers a function that is told of sets whose sketches may need to be deleted or
// folded, because the sets were removed, folded, or lost seeds or epochs. It gets them as they
// were before, some thousands at a time. It is called once the change shows, and holds up the next change.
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
		now := c.shown.Load()
		reached := now.content.index
		if now.err != nil || reached >= index {
			return now.err
		}
		select {
		case <-now.replaced:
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
	notify() // The listeners may take long, and must not keep a failure from showing.
	return nil
}

// changeUnderLock shows a change once it has succeeded. Readers never see any of one that has failed.
func (c *Catalog) changeUnderLock(change func() error) (notify func(), err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.shown.Load()
	if before.err != nil {
		return nil, before.err
	}
	defer close(before.replaced)

	if err := change(); err != nil {
		err = fmt.Errorf("store the catalog: %w", err)
		c.shown.Store(&shown{content: before.content, err: err})
		close(c.failed)
		return nil, err
	}
	c.shown.Store(&shown{content: c.s.frozen(), replaced: make(chan struct{})})
	return c.takeNotices(), nil
}

// takeNotices returns a function that tells the listeners what the state has gathered for them. The caller holds mu.
func (c *Catalog) takeNotices() func() {
	const setsPerNotice = 10_000
	outdated, onOutdated := c.s.sets.outdated, c.onOutdated
	unused, onUnused := c.s.unusedBlobs, c.onUnusedBlobs
	c.s.dropNotices()

	return func() {
		if onOutdated != nil {
			for rows := range slices.Chunk(outdated, setsPerNotice) {
				onOutdated(slices.Collect(setsOf(slices.Values(rows))))
			}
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
