package sketches

import (
	"context"
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// LoadSnapshots returns the snapshots of one set with their fingerprints, given the catalog's records of them.
func (l *Loader) LoadSnapshots(ctx context.Context, records []consensus.Snapshot, c api.Consistency) ([]bundle.Snapshot, error) {
	if len(records) == 0 {
		return nil, nil
	}
	if err := l.fetchBlobs(ctx, records, c); err != nil {
		return nil, err
	}

	decoder := &snapshotDecoder{
		replica:  l.replica,
		inline:   make(map[*byte]*hllset.Fingerprint),
		external: make(map[consensus.BlobID]*hllset.Fingerprint),
	}
	snapshots := make([]bundle.Snapshot, len(records))
	for i, record := range records {
		snapshot, err := decoder.snapshot(record)
		if err != nil {
			return nil, failure.BlameNode(err)
		}
		snapshots[i] = snapshot
	}
	return snapshots, nil
}

// fetchBlobs pulls from a majority the blobs of some snapshots that this node lacks. Those that it has never change.
func (l *Loader) fetchBlobs(ctx context.Context, snapshots []consensus.Snapshot, c api.Consistency) error {
	var missing []gossip.Key
	for _, snapshot := range snapshots {
		for _, key := range blobKeys(slices.Concat(snapshot.Blobs...)) {
			blob, err := l.replica.Get(key)
			if err != nil {
				return failure.BlameNode(err)
			}
			if blob == nil {
				missing = append(missing, key)
			}
		}
	}
	if len(missing) == 0 {
		return nil
	}
	if c == api.Local {
		return api.Errorf(api.Unavailable, "a snapshot has not reached this node yet: try again, or read at quorum")
	}
	return failure.BlameNode(l.replica.Refresh(ctx, missing))
}

// A snapshotDecoder decodes the snapshots of one set, so that they share the fingerprints that they have in
// common. That saves memory, and tells an estimate that two snapshots are equal.
//
// Those fingerprints are blobs in the replica or, for a snapshot from before the site could stage, in the catalog itself.
type snapshotDecoder struct {
	replica *gossip.Replica
	// inline goes by the address of the first byte, since the catalog holds equal fingerprints once.
	inline   map[*byte]*hllset.Fingerprint
	external map[consensus.BlobID]*hllset.Fingerprint
}

func (d *snapshotDecoder) snapshot(record consensus.Snapshot) (bundle.Snapshot, error) {
	snapshot := bundle.Snapshot{Tag: record.Tag, Time: record.Time, Steps: make([]bundle.Segment, len(record.Steps))}
	for i := range snapshot.Steps {
		step := &snapshot.Steps[i]
		for _, data := range record.Steps[i] {
			fingerprint, err := d.decodeInline(data)
			if err != nil {
				return bundle.Snapshot{}, err
			}
			step.Fingerprints = append(step.Fingerprints, fingerprint)
		}
		for _, id := range record.Blobs[i] {
			fingerprint, err := d.decodeExternal(id, record.Tag)
			if err != nil {
				return bundle.Snapshot{}, err
			}
			step.Fingerprints = append(step.Fingerprints, fingerprint)
		}
	}
	return snapshot, nil
}

func (d *snapshotDecoder) decodeInline(data []byte) (*hllset.Fingerprint, error) {
	if known := d.inline[&data[0]]; known != nil {
		return known, nil
	}
	fingerprint, err := hllset.Decode(data)
	d.inline[&data[0]] = fingerprint
	return fingerprint, err
}

func (d *snapshotDecoder) decodeExternal(id consensus.BlobID, tag string) (*hllset.Fingerprint, error) {
	if known := d.external[id]; known != nil {
		return known, nil
	}
	blob, err := d.replica.Get(gossip.BlobKey(id))
	if err != nil {
		return nil, err
	}
	if blob == nil {
		return nil, fmt.Errorf("a part of snapshot %q was lost to damage: drop the snapshot, or restore a backup", tag)
	}
	fingerprint, err := hllset.Decode(blob.Encode())
	d.external[id] = fingerprint
	return fingerprint, err
}
