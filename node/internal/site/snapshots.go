package site

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// Snapshot freezes a state of a set that includes every acknowledged quorum write.
func (s *Site) Snapshot(ctx context.Context, r api.SnapshotRequest) (*api.Snapshot, error) {
	if err := AccessOf(ctx).check(r.Set); err != nil {
		return nil, err
	} else if r.Keep < 0 {
		return nil, api.Errorf(api.Invalid, "the number of snapshots to keep cannot be negative")
	}
	var entry consensus.Set
	var sets []bundle.Set
	err := s.read(ctx, api.Quorum, func(src query.Source) (err error) {
		if entry, _ = s.Catalog.Set(r.Set); entry.Window != nil && readsAsEpochs(r.Tag) {
			return api.Errorf(api.Invalid, "set %q is a window, where @%s means epochs: choose another tag, such as at-%[2]s", r.Set, r.Tag)
		} else if _, isView := src.View(r.Set); isView {
			return api.Errorf(api.Invalid, "%q is a view, which holds no tokens of its own", r.Set)
		} else if !src.Has(r.Set) {
			return api.Errorf(api.NotFound, "there is no set %q", r.Set)
		}
		sets, err = src.Load(ctx, []string{r.Set}, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	snapshot := bundle.Snapshot{Tag: r.Tag, Time: time.Now().Truncate(time.Millisecond)}
	for _, step := range sets[0].Segments() {
		snapshot.Steps = append(snapshot.Steps, bundle.Segment{Fingerprints: step.Fingerprints})
	}
	if err := s.freeze(ctx, entry, snapshot, r.Keep); err != nil {
		return nil, err
	}
	described, err := query.DescribeSnapshot(sets[0], snapshot)
	return &described, err
}

func readsAsEpochs(tag string) bool {
	_, notNumber := strconv.Atoi(tag)
	_, notTime := tokens.ParseTime(tag, "")
	return notNumber == nil || notTime == nil || strings.Contains(tag, "..")
}

func (s *Site) freeze(ctx context.Context, set consensus.Set, snapshot bundle.Snapshot, keep int) error {
	const most = 128 << 20
	stored, size := consensus.Snapshot{Tag: snapshot.Tag, Time: snapshot.Time, Steps: make([][][]byte, len(snapshot.Steps))}, 0
	for i, step := range snapshot.Steps {
		for j, f := range step.Fingerprints {
			stored.Steps[i] = append(stored.Steps[i], f.Encode())
			if size += len(stored.Steps[i][j]); size > most {
				return api.Errorf(api.OverLimit, "a snapshot takes at most %d MiB", most>>20)
			}
		}
	}
	_, err := s.propose(ctx, consensus.Command{Freeze: &consensus.Freeze{Set: set.Ref(), Snapshot: stored, Keep: keep}})
	return err
}

// DropSnapshot removes one snapshot.
func (s *Site) DropSnapshot(ctx context.Context, r api.SnapshotRequest) (*api.Empty, error) {
	if err := AccessOf(ctx).check(r.Set); err != nil {
		return nil, err
	}
	return s.propose(ctx, consensus.Command{Thaw: &consensus.Thaw{Name: r.Set, Tag: r.Tag}})
}

// snapshotsOf decodes the snapshots of a set, each blob once.
func (s *Site) snapshotsOf(name string) (snapshots []bundle.Snapshot, err error) {
	decoded := make(map[*byte]*hllset.Fingerprint)
	for _, stored := range s.Catalog.Snapshots(name) {
		snapshot := bundle.Snapshot{Tag: stored.Tag, Time: stored.Time, Steps: make([]bundle.Segment, len(stored.Steps))}
		for i, step := range stored.Steps {
			for _, data := range step {
				if decoded[&data[0]] == nil {
					if decoded[&data[0]], err = hllset.Decode(data); err != nil {
						return nil, err
					}
				}
				snapshot.Steps[i].Fingerprints = append(snapshot.Steps[i].Fingerprints, decoded[&data[0]])
			}
		}
		snapshots = append(snapshots, snapshot)
	}
	return snapshots, nil
}
