package consensus

import (
	"iter"
	"slices"
)

// An Export is the whole catalog as of one index. Later changes do not show in it, and reading it takes no
// lock. It shares its memory with the catalog, but for what has changed since. It is safe for concurrent use.
type Export struct{ content *content }

// Export returns the catalog as it is now, in constant time.
func (c *Catalog) Export() *Export { return &Export{c.current()} }

// Index returns the index of the last change that shows in the export.
func (e *Export) Index() uint64 { return e.content.index }

// Records returns the catalog as it is stored, and encodes each record when it is visited. The error is
// always nil: it is there for [RecordStore.ReplaceCatalog] and [ReinitSite], which also read from files.
func (e *Export) Records() iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for record := range e.content.records() {
			if !yield(record, nil) {
				return
			}
		}
	}
}

// Sets returns the sets, in the order of their names.
func (e *Export) Sets() iter.Seq[Set] { return e.content.sets.all() }

// Set returns the set of a name.
func (e *Export) Set(name string) (Set, bool) { return e.content.sets.get(name) }

// SetByID returns the set of an id, which may be one that is staged.
func (e *Export) SetByID(id uint64) (Set, bool) { return e.content.sets.withID(id).set() }

// Blobs returns the blobs outside the catalog that it refers to.
func (e *Export) Blobs() []BlobID { return e.content.externalBlobs() }

// allRecords returns all records at once, which takes memory for them all.
func (e *Export) allRecords() []Record { return slices.Collect(e.content.records()) }
