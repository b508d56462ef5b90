// Package write is the one path by which tokens and sketches get into sets, from every door and on a site of any size.
//
// Each operation gives a source of sketches to [Writer.run], which takes these steps:
//
//  1. The source makes the sketches: it hashes tokens, reads a bundle, or takes a union of sets.
//     A few tokens for a set become single cells instead, which skip the next two steps (cells.go).
//  2. The plan resolves their names to sets, and checks that they fit (plan.go).
//  3. If sets must first be made or folded, the catalog is changed, and the plan is made again.
//  4. The sketches are stored, at a majority or at this node alone (store.go).
//
// If a set changes meanwhile, the write starts again. That happens in run, and nowhere else.
package write

import (
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/keyring"
	"github.com/hllmesh/hllmesh/node/internal/read"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
)

// Config has what a [Writer] uses.
type Config struct {
	Catalog *catalog.Catalog
	Keyring *keyring.Keyring
	// Replica stores the sketches, and Loader reads them back.
	Replica *gossip.Replica
	Loader  *sketches.Loader
	// Reader works out the unions that are written.
	Reader *read.Reader
	// Timeline drops expired sets, steers windows, and stores the snapshots of an import.
	Timeline *timeline.Timeline
	// CounterName returns the name of this node's own tables in Count-Min sketches.
	CounterName func() string
	// CheckRoom returns an error while the disks that must acknowledge a write have too little room for it.
	CheckRoom func(ack api.Consistency) error
	// MaxMemory is the most bytes that the sketches of one write may take.
	MaxMemory int64
}

// A Writer carries out every write of sketches at one node. It is safe for concurrent use.
type Writer struct {
	catalog     *catalog.Catalog
	keyring     *keyring.Keyring
	replica     *gossip.Replica
	loader      *sketches.Loader
	reader      *read.Reader
	timeline    *timeline.Timeline
	counterName func() string
	checkRoom   func(ack api.Consistency) error
	maxMemory   int64

	// setLocks go by the ids of sets. A merge of counts gives its destination
	// a new id, so mergeLocks go by the hash of the destination's name.
	setLocks, mergeLocks locks
}

// New returns the writer of a node.
func New(cfg Config) *Writer {
	return &Writer{
		catalog:     cfg.Catalog,
		keyring:     cfg.Keyring,
		replica:     cfg.Replica,
		loader:      cfg.Loader,
		reader:      cfg.Reader,
		timeline:    cfg.Timeline,
		counterName: cfg.CounterName,
		checkRoom:   cfg.CheckRoom,
		maxMemory:   cfg.MaxMemory,
	}
}
