// Package keyspace has the operations on sets that behave as Redis's keys do: one whose time has
// come is gone at once, one that is missing mostly counts as empty, and each has one type.
//
// What adds to a key goes through package write, and times to live through package timeline.
package keyspace

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/read"
	"github.com/hllmesh/hllmesh/node/internal/sets"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
)

// Config has what a [Keyspace] uses.
type Config struct {
	Catalog  *catalog.Catalog
	Loader   *sketches.Loader
	Reader   *read.Reader
	Sets     *sets.Sets
	Timeline *timeline.Timeline
}

// A Keyspace shows a site's sets as Redis's keys. It is safe for concurrent use.
type Keyspace struct {
	catalog  *catalog.Catalog
	loader   *sketches.Loader
	reader   *read.Reader
	sets     *sets.Sets
	timeline *timeline.Timeline
}

// New returns the keyspace of a site.
func New(cfg Config) *Keyspace {
	return &Keyspace{catalog: cfg.Catalog, loader: cfg.Loader, reader: cfg.Reader, sets: cfg.Sets, timeline: cfg.Timeline}
}

// A Kind is the type of a key.
type Kind int

// The kinds of key. A set with both a Bloom filter and a Count-Min sketch is a Filter.
const (
	Missing Kind = iota
	Plain
	Filter
	Counts
)

// A Key is what the catalog says of one set.
type Key struct {
	Name string
	// ID rises in the order in which sets are made.
	ID   uint64
	Kind Kind
	// Expires is zero for never.
	Expires time.Time
}

func keyOf(entry consensus.Set) Key {
	return Key{Name: entry.Name, ID: entry.ID, Kind: kindOf(entry), Expires: entry.Expires}
}

func keysOf(entries []consensus.Set) []Key {
	keys := make([]Key, len(entries))
	for i, entry := range entries {
		keys[i] = keyOf(entry)
	}
	return keys
}

func kindOf(entry consensus.Set) Kind {
	switch {
	case !catalog.Exists(entry):
		return Missing
	case catalog.HasFilter(entry):
		return Filter
	case catalog.HasCounts(entry):
		return Counts
	}
	return Plain
}

// LookUp returns the key of each name, all as of one moment.
func (k *Keyspace) LookUp(ctx context.Context, caller access.Caller, names []string) ([]Key, error) {
	entries, err := k.timeline.LookUp(ctx, caller, names)
	if err != nil {
		return nil, err
	}
	return keysOf(entries), nil
}

// Create makes an empty set. If the key exists, the error has the code [api.Exists].
func (k *Keyspace) Create(ctx context.Context, caller access.Caller, name string, shape api.Shape) error {
	// The lookup drops a set of that name which has expired.
	if _, err := k.timeline.LookUp(ctx, caller, []string{name}); err != nil {
		return err
	}
	return k.sets.Create(ctx, caller, api.CreateRequest{Sets: []string{name}, Shape: shape})
}

// dropsAtOnce lets the drops of one Delete share their entries of Raft's log.
const dropsAtOnce = 256

// Delete drops those of some sets that exist, each by itself, and returns how many that were.
func (k *Keyspace) Delete(ctx context.Context, caller access.Caller, names []string) (int, error) {
	entries, err := k.timeline.LookUp(ctx, caller, names)
	if err != nil {
		return 0, err
	}
	var deleted atomic.Int64
	drop := func(name string) error {
		err := k.sets.Drop(ctx, caller, api.Named{Name: name})
		if failure.Refused(err, consensus.NotFound) {
			return nil // It was named twice, or another request has come first.
		}
		if err == nil {
			deleted.Add(1)
		}
		return err
	}

	drops, untilFailure := errgroup.WithContext(ctx)
	drops.SetLimit(dropsAtOnce)
	for _, entry := range entries {
		if !catalog.Exists(entry) {
			continue
		}
		// Until one has succeeded they go one at a time, so that a failure then has changed nothing.
		if deleted.Load() == 0 {
			if err := drop(entry.Name); err != nil {
				return 0, err
			}
			continue
		}
		if err := untilFailure.Err(); err != nil {
			drops.Go(func() error { return err }) // An earlier failure stays the result.
			break
		}
		drops.Go(func() error { return drop(entry.Name) })
	}
	err = drops.Wait()
	return int(deleted.Load()), failure.AfterChange(err)
}

// Rename gives a set another name, in place of any set that has it.
func (k *Keyspace) Rename(ctx context.Context, caller access.Caller, from, to string) error {
	// The lookup checks both names, and drops a set that has expired.
	if _, err := k.timeline.LookUp(ctx, caller, []string{from, to}); err != nil {
		return err
	}
	return k.catalog.Propose(ctx, consensus.Command{Rename: &consensus.Rename{From: from, To: to}})
}
