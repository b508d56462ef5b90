package sketches_test

import (
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
)

func takeSnapshot(t *testing.T, site *sitetest.Site, set, tag string) {
	t.Helper()
	_, err := site.Timeline.TakeSnapshot(t.Context(), access.Node, api.SnapshotRequest{Set: set, Tag: tag})
	sitetest.Check(t, err)
}

func TestSnapshotsLoadAlikeFromBeforeAndAfterASiteCouldStage(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{StaysAtFirstLevel: true})
	site.Add(t, "a", api.Shape{}, "x")
	takeSnapshot(t, site, "a", "one")
	takeSnapshot(t, site, "a", "same")
	site.Propose(t, consensus.Command{Raise: &consensus.Raise{Level: consensus.StagingLevel, Members: []string{site.NodeID}}})
	site.Add(t, "a", api.Shape{}, "y")
	takeSnapshot(t, site, "a", "two")
	takeSnapshot(t, site, "a", "again")

	loaded, err := site.Loader.LoadSnapshots(t.Context(), site.Catalog.Snapshots("a"), api.Quorum)
	sitetest.Check(t, err)
	sizes := make(map[string][]float64)
	for _, snapshot := range loaded {
		sizes[snapshot.Tag] = sizesOf(snapshot.Steps)
	}
	sitetest.WantEqual(t, "the snapshots", sizes, map[string][]float64{"one": {1}, "same": {1}, "two": {2}, "again": {2}})
	for _, equal := range [][]bundle.Snapshot{loaded[:2], loaded[2:]} {
		if equal[0].Steps[0].Fingerprints[0] != equal[1].Steps[0].Fingerprints[0] {
			t.Errorf("%s and %s do not share their fingerprint", equal[0].Tag, equal[1].Tag)
		}
	}
}

func TestASnapshotIsPulledOnceAndThenNeedsNoMajority(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	site.Add(t, "a", api.Shape{}, "x")
	takeSnapshot(t, site, "a", "one")
	records := site.Catalog.Snapshots("a")
	follower := site.NewFollower(t)

	_, err := follower.Loader.LoadSnapshots(t.Context(), records, api.Local)
	sitetest.WantRefusal(t, err, api.Unavailable, "has not reached this node")
	for _, isCutOff := range []bool{false, true} {
		follower.IsCutOff.Store(isCutOff)
		loaded, err := follower.Loader.LoadSnapshots(t.Context(), records, api.Quorum)
		sitetest.Check(t, err)
		sitetest.WantEqual(t, "the size", sizesOf(loaded[0].Steps), []float64{1})
	}
}

func TestTheRecordOfADroppedSnapshotIsStale(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	site.Add(t, "a", api.Shape{}, "x")
	takeSnapshot(t, site, "a", "one")
	records := site.Catalog.Snapshots("a")
	site.Drop(t, "a")

	if _, err := site.Loader.LoadSnapshots(t.Context(), records, api.Quorum); !failure.IsStale(err) {
		t.Errorf("got %v", err)
	}
}

func TestASnapshotThatNoNodeHoldsIsReportedAsLost(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	site.Reset(t, "a", api.Shape{})
	neverStored := consensus.BlobOf([]byte("lost"))
	site.Propose(t, consensus.Command{Stage: &consensus.Stage{ID: "s", Steps: [][]consensus.Blob{{neverStored}}}})
	take := &consensus.TakeSnapshot{Set: site.Entry(t, "a").Ref(), Snapshot: consensus.Snapshot{Tag: "one"}, Staged: "s"}
	site.Propose(t, consensus.Command{Freeze: take})

	_, err := site.Loader.LoadSnapshots(t.Context(), site.Catalog.Snapshots("a"), api.Quorum)
	sitetest.WantRefusal(t, err, api.Internal, `snapshot "one" was lost`)
}
