package admin

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"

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

// maxLateBytes is the most that a backup holds in memory of each kind of content that came while it was taken.
// Past that it starts again, and then finds that content on disk.
const maxLateBytes = 64 << 20

// Backups takes backups of a running site. It is safe for concurrent use.
type Backups struct {
	catalog *catalog.Catalog
	replica *gossip.Replica
}

// NewBackups returns the backups of a site.
func NewBackups(catalog *catalog.Catalog, replica *gossip.Replica) *Backups {
	return &Backups{catalog: catalog, replica: replica}
}

// A Backup is one state of a whole site, which never changes. Its sketches stay on disk until it is written.
type Backup struct {
	catalog  *consensus.Export
	sketches *gossip.Snapshot
	// late is what the catalog refers to, and the snapshot may lack.
	late []gossip.Record
}

// Write writes the backup as a file, one record at a time.
func (b *Backup) Write(w io.Writer) error {
	return backup.Write(w, b.catalog.Records(), b.visitSketches)
}

func (b *Backup) visitSketches(visit func(gossip.Record) error) error {
	if err := b.sketches.Visit(visit); err != nil {
		return err
	}
	for _, record := range b.late {
		if err := visit(record); err != nil {
			return err
		}
	}
	return nil
}

// Close gives back the room on disk that the backup holds on to.
func (b *Backup) Close() error { return b.sketches.Close() }

// Take returns the whole site, with every quorum write that was answered before the call. The caller must close it.
func (b *Backups) Take(ctx context.Context, _ access.Caller, _ api.Empty) (taken *Backup, err error) {
	err = failure.Retry(func() error {
		taken, err = b.take(ctx)
		return err
	})
	return taken, failure.BlameNode(err)
}

func (b *Backups) take(ctx context.Context) (*Backup, error) {
	before := b.catalog.Export()
	if err := b.replica.RefreshAll(ctx); err != nil {
		return nil, err
	}
	// The catalog is taken second, so that a sketch is at worst finer than it says, or of a set that is gone.
	snapshot, err := b.replica.Snapshot()
	if err != nil {
		return nil, err
	}
	taken := &Backup{catalog: b.catalog.Export(), sketches: snapshot}

	if err := b.addLate(ctx, taken, before); err != nil {
		return nil, errors.Join(err, taken.Close())
	}
	return taken, nil
}

// addLate adds to a backup the staged content that the catalog has made show since an earlier state: counts
// that replace a set's, or the blobs of a new snapshot. Without that content a backup would hold
// a set with neither its old counts nor its new, or a snapshot that cannot be read.
func (b *Backups) addLate(ctx context.Context, taken *Backup, before *consensus.Export) error {
	if taken.catalog.Index() == before.Index() {
		return nil
	}
	counts, err := b.fetch(ctx, newCounts(before, taken.catalog), taken.catalog)
	if err != nil {
		return err
	}
	missing, err := missingBlobs(ctx, taken)
	if err != nil {
		return err
	}
	blobs, err := b.fetch(ctx, missing, taken.catalog)
	taken.late = append(counts, blobs...)
	return err
}

// newCounts returns the keys of the sets with counts that show in one state of the catalog, and did not in an earlier one.
func newCounts(before, now *consensus.Export) []gossip.Key {
	var keys []gossip.Key
	for set := range now.Sets() {
		if !catalog.HasCounts(set) {
			continue
		}
		if earlier, _ := before.Set(set.Name); earlier.ID != set.ID {
			keys = append(keys, sketches.AllKeys(set)...)
		}
	}
	return keys
}

// missingBlobs returns the keys of the blobs that a backup's catalog refers to, and its snapshot lacks.
// If there are any blobs, that takes a pass over the snapshot.
func missingBlobs(ctx context.Context, taken *Backup) ([]gossip.Key, error) {
	missing := make(map[gossip.Key]bool)
	for _, id := range taken.catalog.Blobs() {
		missing[gossip.BlobKey(id)] = true
	}
	if len(missing) == 0 {
		return nil, nil
	}

	err := taken.sketches.Visit(func(record gossip.Record) error {
		delete(missing, record.Key)
		return ctx.Err()
	})
	return slices.Collect(maps.Keys(missing)), err
}

// fetch reads some keys at quorum. It fails as stale if a fingerprint has been folded since the export, or if they hold too much.
func (b *Backups) fetch(ctx context.Context, keys []gossip.Key, export *consensus.Export) ([]gossip.Record, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	if err := b.replica.Refresh(ctx, keys); err != nil {
		return nil, err
	}

	var records []gossip.Record
	held := 0
	for _, key := range keys {
		sketch, err := b.replica.Get(key)
		if err != nil {
			return nil, err
		}
		if sketch == nil {
			continue
		}
		if held > maxLateBytes || isFoldedSince(export, key, sketch) {
			return nil, failure.ErrStale
		}
		data := sketch.Encode()
		held += len(data)
		records = append(records, gossip.Record{Key: key, Data: data})
	}
	return records, nil
}

func isFoldedSince(export *consensus.Export, key gossip.Key, sketch gossip.Sketch) bool {
	fingerprint, isFingerprint := sketch.(*hllset.Fingerprint)
	if !isFingerprint {
		return false
	}
	set, _ := export.SetByID(key.Set())
	seed, _ := set.Seed(key.Seed(), key.Part())
	return fingerprint.Params().P != seed.P
}
