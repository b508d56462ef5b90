package admin

import (
	"context"
	"io"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/backup"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
)

// Backups takes backups of a running site. It is safe for concurrent use.
type Backups struct {
	catalog *catalog.Catalog
	replica *gossip.Replica
}

// NewBackups returns the backups of a site.
func NewBackups(catalog *catalog.Catalog, replica *gossip.Replica) *Backups {
	return &Backups{catalog: catalog, replica: replica}
}

// A Backup is one state of a whole site. Its sketches are shared with the replica, and never change.
type Backup struct {
	catalog  []consensus.Record
	sketches []gossip.Entry
}

// Write writes the backup as a file.
func (b *Backup) Write(w io.Writer) error { return backup.Write(w, b.catalog, b.sketches) }

// Take returns the whole site, with every quorum write that was answered before the call.
func (b *Backups) Take(ctx context.Context, _ access.Caller, _ api.Empty) (taken *Backup, err error) {
	err = failure.Retry(func() error {
		taken, err = b.take(ctx)
		return err
	})
	return taken, failure.BlameNode(err)
}

func (b *Backups) take(ctx context.Context) (*Backup, error) {
	existedBefore := make(map[uint64]bool)
	for _, set := range b.catalog.Sets(func(string) bool { return true }) {
		existedBefore[set.ID] = true
	}
	if err := b.replica.RefreshAll(ctx); err != nil {
		return nil, err
	}
	// The catalog is taken second, so that a sketch is at worst finer than it says, or of a set that is gone.
	entries := b.replica.All()
	export := b.catalog.Export()

	// In between, the catalog may have made staged content show: the blobs of a new snapshot, or
	// counts that replace a set's. Without that content a backup would hold a snapshot that cannot
	// be read, or a set with neither its old counts nor its new.
	late := missingBlobs(export.Blobs(), entries)
	replaced := make(map[uint64]consensus.Set)
	for set := range export.Sets() {
		if catalog.HasCounts(set) && !existedBefore[set.ID] {
			replaced[set.ID] = set
			late = append(late, sketches.AllKeys(set)...)
		}
	}
	lateEntries, err := b.fetch(ctx, late, replaced)
	if err != nil {
		return nil, err
	}
	var records []consensus.Record
	for record := range export.Records() {
		records = append(records, record)
	}
	return &Backup{catalog: records, sketches: append(entries, lateEntries...)}, nil
}

// missingBlobs returns the keys of the blobs that are not among some entries.
func missingBlobs(ids []consensus.BlobID, entries []gossip.Entry) []gossip.Key {
	isThere := make(map[consensus.BlobID]bool)
	for _, entry := range entries {
		if entry.Key.Kind() == gossip.Blob {
			isThere[entry.Key.BlobID()] = true
		}
	}
	var missing []gossip.Key
	for _, id := range ids {
		if !isThere[id] {
			missing = append(missing, gossip.BlobKey(id))
		}
	}
	return missing
}

// fetch reads some keys at quorum. It fails as stale if a fingerprint has been folded since its set, one of those given, was exported.
func (b *Backups) fetch(ctx context.Context, keys []gossip.Key, sets map[uint64]consensus.Set) ([]gossip.Entry, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	if err := b.replica.Refresh(ctx, keys); err != nil {
		return nil, err
	}

	var entries []gossip.Entry
	for _, key := range keys {
		sketch, err := b.replica.Get(key)
		if err != nil {
			return nil, err
		}
		if sketch == nil {
			continue
		}
		if fingerprint, isFingerprint := sketch.(*hllset.Fingerprint); isFingerprint {
			seed, _ := sets[key.Set()].Seed(key.Seed(), key.Part())
			if fingerprint.Params().P != seed.P {
				return nil, failure.ErrStale
			}
		}
		entries = append(entries, gossip.Entry{Key: key, Sketch: sketch})
	}
	return entries, nil
}
